# @package _global_
# What do Basel's six rate shocks do to a book's exposure and XVA?
shock: none
stress:
  file: ${examples:shock_${shock}.csv}
market:
  curve: ${examples:euro_curve.csv}
model:
  alpha: 0
portfolio:
  file: ${examples:curve_trades.csv}
csa:
  threshold: 1e6
funding:
  borrow_spread: 0.01
  lend_spread: 0.004
capital:
  cost: 0.1
simulation:
  paths: 4096
  step_days: 21
output:
  cubes: none
  report: true

hydra:
  sweeper:
    params:
      shock: none,parallel_up,parallel_down,steepener,flattener,short_up,short_down
