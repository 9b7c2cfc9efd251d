# @package _global_
# How does a Bermudan swaption's exposure differ from a European's, and with how it settles?
defaults:
  - override /csa: none

market:
  curve: ${examples:flat_6_percent.csv}
model:
  factors: 1
  tenor: 6M
volatility:
  level: 0.2
portfolio:
  file: ${examples:bermudans.csv}
simulation:
  step_days: 7
valuation:
  audit: 32
output:
  cubes: value
  report: true
