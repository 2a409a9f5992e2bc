"""How often the 95% interval of `opdyn.crossing` holds the truth, on curves where that is known.

python checks/crossing.py [SWEEPS]
"""

import itertools
import sys

import numpy as np
import xarray as xr

import opdyn

# Each rises from 0 to 1, and passes one half at 0.
CURVES = {
    "gentle": lambda x: 1 / (1 + np.exp(-x / 0.15)),
    "steep": lambda x: 1 / (1 + np.exp(-x / 0.02)),
    "skewed": lambda x: 1 - 0.5 ** np.exp(x / 0.1),
    "kinked": lambda x: np.clip(0.5 + np.where(x < 0, 8 * x, x), 0, 1),
    "step": lambda x: (x > 0) * 1.0,
}
DESIGNS = ((6, 20), (11, 200), (21, 30), (21, 500), (101, 5))  # values, and runs at each
KINDS = ("share", "share, common starts", "mean of a count")


def coverage(curve, values, replicates, kind, sweeps, random):
    """The share of intervals that hold the truth, and their median width in steps of the grid."""
    x, truth = np.linspace(0, 1, values), random.uniform(0.35, 0.65, sweeps)
    share = curve(x - truth[:, None])[..., None]
    shape = (sweeps, values, replicates)
    if kind == "mean of a count":
        outcome, level = 1 + random.poisson(2 * (1 - share), shape), 2
    else:
        luck = random.random(shape if kind == "share" else (sweeps, 1, replicates))
        outcome, level = luck < share, 0.5
    dimensions = ("sweep", "threshold", "replicate")
    same = {"label": "flat 1", "steps": 1.0}
    runs = xr.Dataset(
        {name: (dimensions, np.broadcast_to(value, shape)) for name, value in same.items()},
        {"sweep": range(sweeps), "threshold": x},
    )
    found = opdyn.crossing(
        runs.assign(outcome=(dimensions, outcome)), "outcome", "threshold", level
    )
    covered = (found["low"] <= truth) & (truth <= found["high"])
    return float(covered.mean()), float((found["high"] - found["low"]).median()) * (values - 1)


def main(sweeps=200):
    random, lowest = np.random.default_rng(1), 1.0
    print(f"coverage (median width in grid steps) of {sweeps} sweeps, for values x runs")
    print(" " * 30 + "".join(f"{f'{values} x {runs}':>15}" for values, runs in DESIGNS))
    for kind, (name, curve) in itertools.product(KINDS, CURVES.items()):
        row = [coverage(curve, *design, kind, sweeps, random) for design in DESIGNS]
        print(f"{kind:22}{name:8}" + "".join(f"{f'{c:.1%} ({w:.2f})':>15}" for c, w in row))
        lowest = min(lowest, *(covered for covered, _ in row))
    print(f"lowest: {lowest:.1%}")
    return lowest >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / sweeps)


if __name__ == "__main__":
    sys.exit(0 if main(*map(int, sys.argv[1:])) else 1)
