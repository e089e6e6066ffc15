# Protein comes 30 molecules at a time, and is cleared by a saturating enzyme and in pairs.
species: {P: 0}
reactions:
  - {equation: 0 -> 30 P, rate: 0.4}
  - {equation: P -> 0, propensity: 12 * P / (5 + P)}
  - {equation: 2 P -> 0, rate: 0.01}
time: 6
observe: P
