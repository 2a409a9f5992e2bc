# Other ways to move, under every schedule that walkers can have.
runs: 100
seed: 1
model: {n_agents: 60, opinions: line, threshold: 0.2}
cases:
  - {width: 10, height: 6}
  - {width: 10, height: 6, mobility: 0, radius: 2}
  - {width: 10, height: 6, mobility: 0.3}
  - {width: 10, height: 6, mobility: 4}
  - {width: 10, height: 6, movement: eight_way}
  - {roam: {kind: small_world, nodes: 60, degree: 4}}
vary:
  schedule: [synchronous, pairwise, sequential]
