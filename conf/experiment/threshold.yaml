# @package _global_
# Which threshold keeps PFE under the limit with the least collateral?
correlation:
  reduction: each_period
csa:
  count_calls: true
risk:
  limit: 1e6
output:
  cubes: value
  report: true

hydra:
  sweeper:
    params:
      csa.threshold: 0,2e5,4e5,6e5,8e5,1e6,1.5e6,2e6,inf
