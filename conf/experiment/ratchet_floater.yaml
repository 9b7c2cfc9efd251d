# @package _global_
# What is a ratchet floater worth at each step size, and how many factors does its price need?
defaults:
  - override /volatility: caplets

task: price
market:
  curve: ${examples:ratchet_curve.csv}
model:
  tenor: 6M
volatility:
  file: ${examples:ratchet_caplets.csv}
correlation:
  reduction: once
portfolio:
  file: ${examples:ratchet_floaters.csv}
simulation:
  paths: 100000
  step_days: 63
output:
  report: true

hydra:
  sweeper:
    params:
      model.factors: 1,2,4,9
