# A catalyst spreads from one copy, and only then makes the exchange of A and B fast.
species: {Dormant: 7, E: 1, A: 10, B: 0, D: 0}
reactions:
  - {equation: Dormant + E -> 2 E, rate: 0.2}
  - {equation: A -> B, propensity: 0.02 * E^5 * A}
  - {equation: B -> A, propensity: 0.02 * E^5 * B}
  - {equation: 2 B -> D, rate: 0.2}
time: 4
observe: D
