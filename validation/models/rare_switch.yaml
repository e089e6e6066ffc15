# One path in 250 opens a gene that then drives itself, and ends with 50 times the usual count.
species: {Shut: 1, Open: 0, X: 2}
reactions:
  - {equation: Shut -> Open, rate: 0.001}
  - {equation: 0 -> X, propensity: 2 + 150 * Open * X^2 / (9 + X^2)}
  - {equation: X -> 0, rate: 1}
time: 4
observe: X
