# Timed events: two doses of a drug, which is used up in killing a growing population.
species: {Cells: 12, Drug: 0}
reactions:
  - {equation: Cells -> 2 Cells, propensity: Cells * (1 - Cells / 40)}
  - {equation: Cells + Drug -> 0, rate: 0.15}
  - {equation: Drug -> 0, rate: 0.5}
events:
  - {when: time >= 0.7, set: {Drug: Drug + 20}}
  - {when: time > 2, set: {Drug: Drug + 20}}
time: 3
observe: Cells
