# @package _global_
# How much exposure does a euro and dollar book leave, and in which currency should its collateral be?
market:
  currency: EUR
  curve: ${examples:euro_curve.csv}
model:
  alpha: 0
currencies:
  USD:
    market:
      curve: ${examples:dollar_curve.csv}
    model:
      alpha: 0
    fx:
      spot: 0.9
      file: ${examples:dollar_options.csv}
      rates_correlation: 0.6
      foreign_correlation: 0.2
portfolio:
  file: ${examples:euro_dollar_book.csv}
simulation:
  paths: 2048
  step_days: 21
output:
  cubes: none
  report: true

hydra:
  sweeper:
    params:
      csa.threshold: 0,inf
      csa.collateral_currency: EUR,USD
