# @package _global_
# Do simulated zero-coupon bond prices converge to today's curve as paths are added?
task: price
correlation:
  reduction: each_period
portfolio:
  file: ${examples:zero_bonds.csv}
simulation:
  step_days: 63
output:
  report: true

hydra:
  sweeper:
    params:
      simulation.paths: 1000,4000,16000,64000,256000
