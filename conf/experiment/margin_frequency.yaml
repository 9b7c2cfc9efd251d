# @package _global_
# How does exposure build up between margin calls that are a day to a quarter apart?
correlation:
  reduction: each_period
csa:
  mpor_days: 1
  count_calls: true
output:
  cubes: value
  report: true

hydra:
  sweeper:
    params:
      csa.remargin_days: 1,13,32,63
