# Runs that the paper scale found. A figure replays one if its own runs lack that class,
# checks the class, and says so in the panel. They never count toward a share.
examples:
  - {label: three groups, seed: 1, replicate: 4, model: {width: 1000, height: 1, convergence: 0.0001}}
