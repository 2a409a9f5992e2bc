# Axelrod's regions, once nothing can change: five features, on 10 x 10 sites with open edges.
runs: 2000
seed: 1
model:
  update: axelrod
  network: {kind: grid, width: 10, height: 10, periodic: false}
  opinions: {kind: discrete, dimensions: 5}
vary:
  opinions.values: [5, 10, 15, 20]
measure: [n_clusters]
