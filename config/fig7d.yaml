# Figure 7d: convergence, on a ring. The record finds Figure 8h's three groups.
runs: 1000
seed: 1
max_steps: 10000000  # about 80 formation times; only three balanced groups last that long
model: {width: 1000, height: 1}
vary:
  convergence: [1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001]
record:
  observables: [three_groups]
  steps: {from: 10000, to: 10000000, count: 61, log: true}
