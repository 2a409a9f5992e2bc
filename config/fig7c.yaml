# Figure 7c: shape.
runs: 1000
seed: 1
vary:
  height: [10, 20, 30, 50, 75, 100, 150, 200, 300]
