# @package _global_
# Where may the 1-year and 5-year rates be in one, two and three years?
defaults:
  - override /csa: none

correlation:
  reduction: each_period
simulation:
  paths: 32768
  step_days: 21
output:
  cubes: none
  rates: [1Y, 5Y]
  report: true
