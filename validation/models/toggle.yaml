# Two genes that repress each other through Hill laws, started near the ridge between their two states.
species: {U: 6, V: 5}
reactions:
  - {equation: 0 -> U, propensity: 25 / (1 + (V / 6)^2.5)}
  - {equation: 0 -> V, propensity: 22 / (1 + (U / 6)^3)}
  - {equation: U -> 0, rate: 1}
  - {equation: V -> 0, rate: 1}
time: 8
observe: U
