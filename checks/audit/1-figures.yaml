# The 100 x 10 points of Figures 4 and 6, with the figures' own seed.
runs: 1000
seed: 1
vary:
  threshold: [0.15, 0.25, 0.35, 0.49]
