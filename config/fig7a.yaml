# Figure 7a: density.
runs: 1000
seed: 1
vary:
  n_agents: [100, 200, 300, 500, 750, 1000, 1500, 2000]
