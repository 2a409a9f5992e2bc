# Where consensus sets in, from agents that stay put to agents that cross the torus in a step.
# With the radius, those that stay put still form a network, of mean degree 13.
runs: 100
seed: 1
until: converged  # no horizon, however slowly they mix
tolerance: 1  # stop as soon as the clusters are final
model: {width: 15, height: 15, n_agents: 600, radius: 1, opinions: line}
vary:
  mobility: [0, 0.1, 0.3, 1, 3, 10, 100]
  threshold: {from: 0.18, to: 0.42, step: 0.02}
measure: [n_clusters]
