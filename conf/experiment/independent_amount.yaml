# @package _global_
# How large an independent amount keeps PFE under the limit, with no other collateral?
correlation:
  reduction: each_period
csa:
  threshold: inf
risk:
  limit: 1e6
output:
  cubes: value
  report: true

hydra:
  sweeper:
    params:
      csa.independent_amount: 0,2e5,4e5,6e5,8e5,1e6,1.5e6,2e6
