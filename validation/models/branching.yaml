# Pure growth from one cell. The count is geometric, so its fourth power has a very heavy tail.
species: {X: 1}
reactions:
  - {equation: X -> 2 X, rate: 1}
time: 2
observe: X^4
