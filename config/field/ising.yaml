# Binder's cumulant of the Ising model, on square tori of side 8, 16 and 32.
rules: rules.py
runs: 30
seed: 1
rounds: 23000
average: {observables: [m2, m4], burn_in: 3000, every: 50}
model: {update: ising, network: grid, start: aligned}
vary:
  n_agents: [64, 256, 1024]
  ising.temperature: [2.18, 2.225, 2.25, 2.27, 2.29, 2.315, 2.36]
