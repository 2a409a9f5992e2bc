# The paper's walkers, with opinions on a torus: two numbers, each on a circle.
runs: 300
seed: 1
steps: 5000
model: {opinions: {kind: circle, dimensions: 2}}
vary:
  threshold: [0.2, 0.3, 0.4, 0.49]
measure: [winding]
