# How much repulsion drives walkers to the extremes?
rules: repulsion.py
runs: 50
steps: 2000
model: {opinions: line, threshold: 0.3, influence: repel}
vary:
  repel.strength: [0, 0.01, 0.03, 0.1, 0.3]
measure: [extremists]
