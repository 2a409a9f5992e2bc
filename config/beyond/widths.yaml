# Band widths on a ring, around g = 0.01, density 1 and period 1.
runs: 6
seed: 1
steps: 100000
model: {width: 1000, height: 1}
record:
  observables: [band_width]
  steps: {from: 80000, to: 100000, step: 2000}
cases:
  - {convergence: 1, density: 1, initial_period: 1}
  - {convergence: 0.3, density: 1, initial_period: 1}
  - {convergence: 0.1, density: 1, initial_period: 1}
  - {convergence: 0.03, density: 1, initial_period: 1}
  - {convergence: 0.01, density: 1, initial_period: 1}
  - {convergence: 0.003, density: 1, initial_period: 1}
  - {convergence: 0.001, density: 1, initial_period: 1}
  - {convergence: 0.0003, density: 1, initial_period: 1}
  - {convergence: 0.0001, density: 1, initial_period: 1}
  - {convergence: 0.01, density: 0.125, initial_period: 1}
  - {convergence: 0.01, density: 0.25, initial_period: 1}
  - {convergence: 0.01, density: 0.5, initial_period: 1}
  - {convergence: 0.01, density: 2, initial_period: 1}
  - {convergence: 0.01, density: 4, initial_period: 1}
  - {convergence: 0.01, density: 1, initial_period: 2}
  - {convergence: 0.01, density: 1, initial_period: 3}
  - {convergence: 0.01, density: 1, initial_period: 4}
  - {convergence: 0.01, density: 1, initial_period: 6}
