# Everyone meets everyone. Synchronous is Hegselmann-Krause, and pairwise is Deffuant.
runs: 10
seed: 1
model: {network: complete, opinions: line, n_agents: 10000}
vary:
  schedule: [synchronous, pairwise]
  threshold: {from: 0.05, to: 0.55, step: 0.005}
