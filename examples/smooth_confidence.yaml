# Without a sharp threshold, clusters still form, but the softer ones merge in time.
rules: smooth_confidence.py
runs: 20
steps: 200
model: {network: complete, n_agents: 200, opinions: line, threshold: 0.1, influence: smooth}
vary:
  smooth.sharpness: [2, 4, 8, 16, 32]
measure: [major_clusters]
