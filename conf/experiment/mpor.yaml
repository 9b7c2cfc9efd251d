# @package _global_
# How does exposure grow with the margin period of risk?
correlation:
  reduction: each_period
csa:
  threshold: 5e5
output:
  cubes: value
  report: true

hydra:
  sweeper:
    params:
      csa.mpor_days: 0,5,10,20,40
