# Binder's cumulant of the majority-vote model, on square tori of side 8, 16 and 32.
rules: rules.py
runs: 30
seed: 1
rounds: 23000
average: {observables: [m2, m4], burn_in: 3000, every: 50}
model: {update: majority_vote, network: grid, start: aligned}
vary:
  n_agents: [64, 256, 1024]
  majority_vote.error: [0.067, 0.071, 0.073, 0.075, 0.077, 0.079, 0.083]
