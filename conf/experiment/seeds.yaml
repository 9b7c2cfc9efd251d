# @package _global_
# How much do results move from seed to seed, and do the standard errors say so?
defaults:
  - override /csa: none

simulation:
  step_days: 3
output:
  cubes: none
  report: true

hydra:
  sweeper:
    params:
      seed: range(1,11)
