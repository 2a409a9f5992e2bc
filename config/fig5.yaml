# Figure 5: four models against the threshold.
runs: 1000
seed: 1
cases:
  - {interaction: deffuant, lattice: torus, opinions: line}
  - {interaction: deffuant, lattice: torus, opinions: circle}
  - {interaction: local, lattice: rectangle, opinions: line}
  - {interaction: local, lattice: torus, opinions: circle}
vary:
  threshold: {from: 0.10, to: 0.49, step: 0.01}
