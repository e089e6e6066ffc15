"""Expected values of stochastic reaction networks, to a tolerance."""
