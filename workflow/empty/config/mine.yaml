# yaml-language-server: $schema=sweep.schema.json
# How much independence does it take to destroy a majority?
rules: rules.py
runs: 20                     # at each point
rounds: 500                  # Monte Carlo steps in each run
model:
  update: conform
  network: complete
  n_agents: 200
vary:
  conform.independence: {from: 0.05, to: 0.5, step: 0.05}
average:                     # the mean over time, without the first 100 rounds
  observables: [abs_magnetization]
  burn_in: 100
plots:                       # this one is results/figures/mine/magnetization.png
  - {name: magnetization, x: conform.independence, y: average_abs_magnetization}
