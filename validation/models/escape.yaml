# Schlögl's switch, started well inside its low mode. One path in 550 still reaches the high one.
species: {X: 150}
reactions:
  - {equation: 2 X -> 3 X, rate: 0.03}
  - {equation: 3 X -> 2 X, rate: 0.0001}
  - {equation: 0 -> X, rate: 200}
  - {equation: X -> 0, rate: 3.5}
time: 5
observe: X
