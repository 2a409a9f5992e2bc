# Zealots, with random opinions. Runs with any go on until they are at rest.
runs: 100
seed: 1
model:
  width: 50
  height: 5
  population: {zealots: {convergence: 0}}
vary:
  population.zealots.share: [0, 0.004, 0.008, 0.02, 0.04, 0.1]
