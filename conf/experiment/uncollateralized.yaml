# @package _global_
# What is the exposure of a 3-year payer swap without collateral?
defaults:
  - override /csa: none

correlation:
  reduction: each_period
output:
  cubes: value
  report: true
