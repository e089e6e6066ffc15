# Production follows a daily wave, with a short pulse on top. Loss is in pairs, and doubles late in the day.
species: {X: 5}
reactions:
  - {equation: 0 -> X, propensity: 10 * (1 + sin(2 * time)) + 400 * exp(-((time - 4.3) / 0.05)^2)}
  - {equation: 2 X -> 0, propensity: "if(time > 3, 0.04, 0.02) * X * (X - 1)"}
time: 5
observe: X
