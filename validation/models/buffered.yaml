# Stiff at high counts: an exact path has 8e7 events. The monomer catalyses the pairing of a scarce species.
species: {M: 20000, D: 10000, S: 6}
reactions:
  - {equation: 2 M -> D, rate: 0.2}
  - {equation: D -> 2 M, rate: 4000}
  - {equation: M + 2 S -> M, rate: 1e-5}
time: 1
observe: S
