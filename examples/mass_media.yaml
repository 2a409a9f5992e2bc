# Does a louder medium win more followers?
rules: mass_media.py
runs: 50
steps: 500000  # pairs
model: {network: complete, schedule: pairwise, opinions: line, threshold: 0.3, actions: [broadcast]}
vary:
  broadcast.chance: [0.001, 0.01, 0.1, 0.3, 1]
measure: [followers]
