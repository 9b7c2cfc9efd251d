# @package _global_
# How many margin calls does a minimum transfer amount save, and how much exposure does it add?
correlation:
  reduction: each_period
csa:
  threshold: 5e5
  count_calls: true
risk:
  limit: 1e6
output:
  cubes: value
  report: true

hydra:
  sweeper:
    params:
      csa.mta: 0,1e5,2e5,3e5,4e5,5e5,1e6
