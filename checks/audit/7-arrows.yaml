# A directed, weighted network, with opinions on a line and on a circle.
runs: 100
seed: 1
max_steps: 100000
model: {network: {file: arrows.txt, directed: true, weighted: true}, threshold: 0.2}
vary:
  opinions: [line, circle]
  schedule: [synchronous, pairwise, pairwise_by_link, sequential]
