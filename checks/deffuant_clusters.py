"""Deffuant's major clusters in plain NumPy, to set beside those of `make field`."""

import numpy as np

RUNS, AGENTS, THRESHOLD, MAJOR, STEPS = 300, 1000, 0.05, 0.02, 300_000

random, run = np.random.default_rng(1), np.arange(RUNS)
opinions = random.random((RUNS, AGENTS))
for _ in range(STEPS):
    i, j = random.integers(AGENTS, size=(2, RUNS))
    gap = opinions[run, j] - opinions[run, i]
    shift = np.where(abs(gap) <= THRESHOLD, gap / 2, 0)
    opinions[run, i] += shift
    opinions[run, j] -= shift

counts = []
for ordered in np.sort(opinions):
    clusters = np.split(ordered, np.flatnonzero(np.diff(ordered) > THRESHOLD) + 1)
    counts.append(sum(len(cluster) > MAJOR * AGENTS for cluster in clusters))
half = 1.97 * np.std(counts, ddof=1) / np.sqrt(RUNS)
print(f"{np.mean(counts):.2f} +- {half:.2f} major clusters")
