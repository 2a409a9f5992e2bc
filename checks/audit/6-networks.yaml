# Every kind of network under every schedule.
runs: 100
seed: 1
model: {n_agents: 100, opinions: line}
vary:
  network: [complete, {kind: random, degree: 4}, small_world, scale_free, blocks, grid]
  schedule: [synchronous, pairwise, pairwise_by_link, sequential]
  threshold: [0.15, 0.3]
