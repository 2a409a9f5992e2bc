# Do the like-minded gather, and do more opinions survive when they stay put?
rules: leaving.py
runs: 50
steps: 3000
model: {width: 30, height: 30, opinions: line, threshold: 0.25, movement: leave}
vary:
  leave.restlessness: [0, 0.001, 0.01, 0.1, 1]
measure: [local_order, variance]
