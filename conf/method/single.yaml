# Plain Monte Carlo on one level.
name: single
scheme: implicit         # implicit, explicit, drift_implicit or rock
level: null              # L, the finest level; null chooses it from the bias
split: null              # the share of the tolerance for the statistical error; null optimizes it
bias_rule: measured      # measured, or as in the paper: last_increment, extrapolated
clip: false              # set negative counts to 0 after each step
newton_iterations: null  # that many from X(0), in place of a checked solve
stages: null             # scheme=rock only; null chooses it from the stiffness
damping: null            # scheme=rock only
