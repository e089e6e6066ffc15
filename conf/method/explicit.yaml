# Multilevel, with explicit tau-leaps on every level.
name: explicit
coarsest_level: null     # L_c; null finds the coarsest usable level
level: null              # L, the finest level; null chooses it from the bias
split: null              # the share of the tolerance for the statistical error; null optimizes it
bias_rule: measured      # measured, or as in the paper: last_increment, extrapolated
clip: false              # set negative counts to 0 after each step
