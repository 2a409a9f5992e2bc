# The smallest g and the largest lattices, where one audited run takes 5 to 20 seconds.
runs: 16
seed: 1
max_steps: 10000000  # as in Figure 7d
cases:
  - {width: 1000, height: 1, convergence: 1e-4}
  - {width: 500, height: 50}
  - {width: 100, height: 300}
