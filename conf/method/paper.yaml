# @package _global_
# The paper's recipe as written, for reproducing its tables. Its results are unverified, and can miss the tolerance.
control: time_change
method:
  name: hybrid
  coarsest_level: null     # L_c; null finds the coarsest usable level
  interface_level: null    # L^int; null takes the least work by the paper's model
  level: null              # L; null takes the first level whose extrapolated increment is below TOL / 2
  split: 0.5
  bias_rule: extrapolated  # bias and variances from the first three levels
  clip: true
  newton_iterations: 3
