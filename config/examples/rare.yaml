# Runs that the paper scale found. A figure replays one if its own runs lack that class,
# checks the class, and says so in the panel. They never count toward a share.
examples:
  - {label: three groups, seed: 1, replicate: 4, model: {width: 1000, height: 1, convergence: 0.0001}}
  - {label: period 1, seed: 1, replicate: 31, model: {height: 100}}
  - {label: period 2/2, seed: 1, replicate: 900, model: {threshold: 0.25}}
  - {label: period 3, seed: 1, replicate: 289, model: {threshold: 0.35}}
