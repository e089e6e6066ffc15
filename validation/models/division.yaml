# An event on the state: a cell that reaches 40 molecules keeps half of them.
species: {X: 20, Divisions: 0}
reactions:
  - {equation: X -> 2 X, rate: 1}
  - {equation: X -> 0, rate: 0.3}
events:
  - {when: X >= 40, set: {X: 20, Divisions: Divisions + 1}}
time: 3
observe: X
