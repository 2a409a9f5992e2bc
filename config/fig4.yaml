# Figure 4: a square torus and a long one.
runs: 1000
seed: 1
vary:
  height: [100, 10]
