# One case among 80. Two outbreaks in five die out at once, which the rate equations never do.
species: {S: 79, I: 1, R: 0}
reactions:
  - {equation: S + I -> 2 I, propensity: 2.5 * S * I / 80}
  - {equation: I -> R, rate: 1}
time: 10
observe: R
