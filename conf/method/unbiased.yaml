# Multilevel, with an exact path coupled to the finest leap: no bias.
name: unbiased
coarsest_level: null     # L_c; null finds the coarsest usable level
interface_level: null    # L^int, the first explicit level; null optimizes it
level: null              # the finest leap level; null optimizes it
