# @package _global_
# How many factors do a plain swap and a curve trade need?
defaults:
  - override /csa: none

portfolio:
  file: ${examples:curve_trades.csv}
simulation:
  step_days: 21
output:
  cubes: none
  report: true

hydra:
  sweeper:
    params:
      model.factors: 1,2,4,8
