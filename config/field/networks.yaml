# Where consensus sets in, as networks of one mean degree grow. Each run draws its own network.
runs: 100
seed: 1
model: {opinions: line, network.degree: 8}
vary:
  schedule: [synchronous, pairwise]
  network.kind: [grid, small_world, scale_free]
  n_agents: [64, 256, 1024, 4096]
  threshold: [0.22, 0.26, 0.3, 0.33, {from: 0.35, to: 0.55, step: 0.02}]
measure: [n_clusters]
