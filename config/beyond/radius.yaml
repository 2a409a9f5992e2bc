# A wider reach.
runs: 100
seed: 1
model: {width: 50, height: 5}
vary:
  radius: [0, 1, 2, 4, 6, 8, 12, 16]
