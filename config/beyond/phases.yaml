# The classes over threshold and convergence.
runs: 60
seed: 1
vary:
  threshold: [0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.49]
  convergence: [1, 0.3, 0.1, 0.03, 0.01]
