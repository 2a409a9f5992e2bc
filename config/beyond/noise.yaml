# Noise. Runs with any go on until they are at rest.
runs: 100
seed: 1
model: {width: 50, height: 5}
vary:
  noise: [0, 0.0001, 0.001, 0.003, 0.01, 0.03]
