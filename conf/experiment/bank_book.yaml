# @package _global_
# Which netting sets and trades of a mixed book carry its exposure, and what threshold can be offered?
portfolio:
  file: ${examples:bank_book.csv}
csa:
  file: ${examples:bank_terms.csv}
simulation:
  paths: 2048
  step_days: 21
risk:
  by_trade: true
  limit: 4e6
output:
  cubes: value
  report: true

hydra:
  sweeper:
    params:
      csa.threshold: 0,1e6,2e6,4e6
