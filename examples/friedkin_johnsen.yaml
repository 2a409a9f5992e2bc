# With threshold 1, all neighbours are heard. At stubbornness 0 this is DeGroot's model.
rules: friedkin_johnsen.py
runs: 20
steps: 200
model:
  network: {kind: small_world, degree: 6}
  opinions: line
  threshold: 1
  actions: [anchor]
vary:
  traits.stubbornness: [0, 0.1, 0.3, 0.5, 0.8]
measure: [variance]
