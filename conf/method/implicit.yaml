# Multilevel, with split-step implicit tau-leaps on every level.
name: implicit
coarsest_level: null     # L_c; null finds the coarsest usable level
level: null              # L, the finest level; null chooses it from the bias
split: null              # the share of the tolerance for the statistical error; null optimizes it
bias_rule: measured      # measured, or as in the paper: last_increment, extrapolated
clip: false              # set negative counts to 0 after each step
newton_iterations: null  # that many from X(0), in place of a checked solve
