# A network that grows from nothing, to this mean number of acquaintances.
runs: 100
seed: 1
model: {width: 50, height: 5}
vary:
  acquaintances.degree: [0, 1, 2, 3, 4, 6]
