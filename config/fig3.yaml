# Figure 3: four fixed initial conditions on a ring, each with many walks.
runs: 1000
seed: 1
model: {width: 1000, height: 1}
vary:
  initial_draw: [1, 2, 3, 4]
