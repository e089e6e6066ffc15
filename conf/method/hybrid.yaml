# Multilevel: implicit tau-leaps on the coarse levels, explicit ones from the interface level on.
name: hybrid
coarsest_level: null     # L_c; null finds the coarsest usable level
interface_level: null    # L^int, the first explicit level; null optimizes it
level: null              # L, the finest level; null chooses it from the bias
split: null              # the share of the tolerance for the statistical error; null optimizes it
bias_rule: measured      # measured, or as in the paper: last_increment, extrapolated
clip: false              # set negative counts to 0 after each step
newton_iterations: null  # that many from X(0), in place of a checked solve
