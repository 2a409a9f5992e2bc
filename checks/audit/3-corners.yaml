# The corners of Figures 5 and 7 at which runs are cheap.
runs: 300
seed: 1
cases:
  - {threshold: 0.1}
  - {threshold: 0.1, lattice: rectangle, opinions: line}
  - {threshold: 0.49, lattice: rectangle, opinions: line}
  - {threshold: 0.1, interaction: deffuant, opinions: line}
  - {threshold: 0.49, interaction: deffuant, opinions: line}
  - {threshold: 0.1, interaction: deffuant}
  - {threshold: 0.49, interaction: deffuant}
  - {n_agents: 100}
  - {n_agents: 2000}
  - {width: 1000, height: 1}
