"""The Deffuant model with no part of the kernel or classifier, to rule out a bug of ours.

Plain floats and Python's own generator. Usage: python checks/plain_deffuant.py [RUNS]
"""

import random
import statistics
import sys

from opdyn._model.model import Model

AGENTS, STEPS = 1000, 100_000


def deffuant_groups(model: Model, seed: int) -> int:
    draw, d = random.Random(seed).random, model.parts.threshold
    difference = model.parts.opinions.difference
    phi = [draw() for _ in range(AGENTS)]
    for _ in range(STEPS):
        i, j = int(draw() * AGENTS), int(draw() * AGENTS)
        if abs(delta := difference(phi[j], phi[i])) <= d:
            phi[i] = phi[j] = (phi[i] + delta / 2) % 1
    groups = 0
    while phi:
        rest = [other for other in phi if abs(difference(other, phi[0])) > d / 2]
        groups += len(phi) - len(rest) > AGENTS / 10
        phi = rest
    return groups


def main(runs: int = 100) -> None:
    for opinions in ("line", "circle"):
        model = Model(opinions=opinions, threshold=0.29)
        groups = [deffuant_groups(model, seed) for seed in range(runs)]
        half = 1.96 * statistics.stdev(groups) / runs**0.5
        print(f"Deffuant, {opinions}, d = 0.29: {statistics.mean(groups):.2f} +- {half:.2f} groups")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
