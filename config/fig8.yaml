# Figure 8a-g: bands on a ring, prepared straight and left to widen. The slowest takes about
# 14,000 steps to relax. The last two cases test the effect of density.
runs: 30
seed: 1
steps: 100000
model: {width: 1000, height: 1}
cases:
  - {initial_period: 1, convergence: 0.1, density: 1}
  - {initial_period: 1, convergence: 0.01, density: 1}
  - {initial_period: 1, convergence: 0.001, density: 1}
  - {initial_period: 1, convergence: 0.0001, density: 1}
  - {initial_period: 2, convergence: 0.1, density: 1}
  - {initial_period: 2, convergence: 0.01, density: 1}
  - {initial_period: 2, convergence: 0.001, density: 1}
  - {initial_period: 1, convergence: 0.01, density: 0.5}
  - {initial_period: 1, convergence: 0.01, density: 0.25}
