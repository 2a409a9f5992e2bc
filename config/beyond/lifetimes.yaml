# Prepared bands on a small ring, at values of g that give R from 0.07 to 0.15.
runs: 30
seed: 1
until: changed
max_steps: 500000
model: {width: 200, height: 1}
cases:
  - {initial_period: 1, convergence: 0.0010}
  - {initial_period: 1, convergence: 0.0013}
  - {initial_period: 1, convergence: 0.0015}
  - {initial_period: 1, convergence: 0.0017}
  - {initial_period: 1, convergence: 0.0019}
  - {initial_period: 1, convergence: 0.0022}
  - {initial_period: 1, convergence: 0.003}
  - {initial_period: 2, convergence: 0.004}
  - {initial_period: 2, convergence: 0.0052}
  - {initial_period: 2, convergence: 0.006}
  - {initial_period: 2, convergence: 0.0068}
  - {initial_period: 2, convergence: 0.0076}
  - {initial_period: 2, convergence: 0.0088}
  - {initial_period: 2, convergence: 0.012}
  - {initial_period: 2, convergence: 0.018}
