# The winding along x, as the torus grows longer.
runs: 1500
seed: 1
model: {height: 10}
vary:
  width: [30, 50, 100, 200, 300, 500]
