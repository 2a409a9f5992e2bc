# Whether the adaptive voter's network has split when it freezes. Each agent starts with 4 links.
runs: 50
seed: 1
model: {update: adaptive_voter, network: {kind: regular, degree: 4}}
vary:
  n_agents: [100, 400, 1600]
  adaptive_voter.rewiring: [0.26, 0.3, 0.34, 0.36, 0.38, 0.4, 0.42, 0.46, 0.5, 0.6]
