# The variants that stop early: radius and acquaintances, by the proof of flatness.
runs: 100
seed: 1
model: {width: 50, height: 5}
cases:
  - {radius: 1}
  - {radius: 2, threshold: 0.25}
  - {radius: 5}
  - {acquaintances: {start: empty, degree: 2}}
  - {acquaintances: {start: random}, threshold: 0.25}
