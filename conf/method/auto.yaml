# The cheapest chain of implicit, explicit and exact paths that meets the tolerance.
name: auto
