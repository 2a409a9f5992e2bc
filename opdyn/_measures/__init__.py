"""Numbers from a state, and the classifier.

- `built_in`: the measures that users can name
- `classifier`: the class of a state, from its `proof`, its `sheets` or its `clusters`
- `clusters`: the clusters of a state, by the threshold or as `peaks` of the opinions' density
- `membership`, `windings`: the clusters and the sheets of discrete, real and vector opinions
- `blocks`: the blocks of the lattice that sheets and local measures average over
"""
