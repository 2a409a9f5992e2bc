# Figure 2 shows the first two cases. The others test that only a torus with a circle winds.
# A run on the 1000 x 1 line takes half a million steps, and the paper gives no shares here.
runs: 40
seed: 1
cases:
  - {width: 1000, height: 1, lattice: rectangle, opinions: circle}
  - {width: 100, height: 100, lattice: rectangle, opinions: circle}
  - {width: 100, height: 10, lattice: rectangle, opinions: circle}
  - {width: 100, height: 10, lattice: rectangle, opinions: line}
  - {width: 100, height: 10, lattice: torus, opinions: line}
