# The settings on the complete graph for which data/field_claims.yaml has published values.
rules: rules.py
runs: 300
seed: 1
model: {network: complete, opinions: line, major_clusters.share: 0.02}
cases:
  - {schedule: synchronous, n_agents: 625, threshold: 0.01}
  - {schedule: synchronous, n_agents: 625, threshold: 0.15}
  - {schedule: synchronous, n_agents: 625, threshold: 0.25}
  - {schedule: synchronous, n_agents: 10000, threshold: 0.01, start: evenly}
  - {schedule: synchronous, n_agents: 2000, threshold: 0.18}
  - {schedule: synchronous, n_agents: 2000, threshold: 0.22}
  - {schedule: sequential, n_agents: 1000, threshold: 0.18}
  - {schedule: sequential, n_agents: 1000, threshold: 0.22}
  - {schedule: pairwise, n_agents: 10000, threshold: 0.26}
  - {schedule: pairwise, n_agents: 10000, threshold: 0.28}
  - {schedule: pairwise, n_agents: 10000, threshold: 0.45}
  - {schedule: pairwise, n_agents: 10000, threshold: 0.55}
  - {schedule: pairwise, n_agents: 1000, threshold: 0.05}
  - {schedule: pairwise, n_agents: 1000, threshold: 0.1}
  - {schedule: pairwise, n_agents: 1000, threshold: 0.2}
measure: [n_clusters, major_clusters, spacing]
