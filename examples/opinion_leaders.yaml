# Shares begin at agent 0, and a scale-free network's first nodes are its hubs.
rules: opinion_leaders.py
runs: 50
steps: 500
model:
  network: {kind: scale_free, degree: 10}
  opinions: line
  threshold: 0.4
  influence: by_standing
  traits: {standing: 1}
  population:
    leaders: {share: 0.01, opinion: 0.75}
vary:
  population.leaders.standing: [1, 2, 4, 8, 16]
measure: [mean_opinion]
