# @package _global_
# What is a 10-year floor worth at each strike, and does the simulation agree with Black's formula?
task: price
model:
  tenor: 1Y
correlation:
  reduction: each_period
portfolio:
  file: ${examples:floors.csv}
simulation:
  paths: 100000
  step_days: 63
output:
  report: true
