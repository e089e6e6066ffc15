# Rock, paper and scissors among 60 molecules: about three cycles, over which paths lose their phase.
species: {A: 36, B: 14, C: 10}
parameters: {win: 0.1, mutate: 0.05}
reactions:
  - {equation: A + B -> 2 B, rate: win}
  - {equation: B + C -> 2 C, rate: win}
  - {equation: C + A -> 2 A, rate: win}
  - {equation: A -> B, rate: mutate}
  - {equation: B -> C, rate: mutate}
  - {equation: C -> A, rate: mutate}
time: 5
observe: A
