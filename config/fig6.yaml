# Figure 6: the classes at three thresholds.
runs: 1000
seed: 1
vary:
  threshold: [0.15, 0.25, 0.35]
