# @package _global_
# What are a 10-year swap's value at risk and expected shortfall, at each fixed rate and on each side?
task: price
model:
  tenor: 1Y
correlation:
  reduction: each_period
portfolio:
  file: ${examples:swaps.csv}
simulation:
  paths: 100000
  step_days: 63
output:
  report: true
