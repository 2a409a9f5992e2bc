# Figure 4a.
runs: 200
seed: 1
cases:
  - {width: 100, height: 100}
