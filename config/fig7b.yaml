# Figure 7b: size, at one shape and density.
runs: 1000
seed: 1
cases:
  - {width: 100, height: 10}
  - {width: 200, height: 20}
  - {width: 300, height: 30}
  - {width: 400, height: 40}
  - {width: 500, height: 50}
