# @package _global_
# With the at-the-money volatility held still, what does a CEV exponent do to swaptions at other strikes?
defaults:
  - override /volatility: swaptions

task: price
market:
  curve: ${examples:skew_curve.csv}
model:
  tenor: 6M
volatility:
  file: ${examples:skew_quote.csv}
  fixed_frequency: 6M
  correction: none
correlation:
  reduction: each_period
portfolio:
  file: ${examples:skew_swaptions.csv}
simulation:
  paths: 100000
  step_days: 63
output:
  report: true

hydra:
  sweeper:
    params:
      model.alpha: 1,0.716,0.5
