"""Run until sure, in rounds that depend only on the first n replicates and never on timing."""

import math

import numpy as np

from opdyn._statistics.intervals import Z_95, wilson

NO_RESULT = -1
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 2.0


def runs_wanted(classes: np.ndarray, precision: float, most: int) -> int:
    """The size of the first round that is sure enough, or is not complete yet.

    `classes` numbers each replicate's class, or holds NO_RESULT.
    """
    runs = max(1, math.ceil(Z_95**2 * (1 / precision - 1)))  # enough if all are of one class
    while runs < most and runs <= len(classes) and (classes[:runs] != NO_RESULT).all():
        error = _largest_error(np.bincount(classes[:runs]), runs)
        if error <= precision:
            break
        runs = math.ceil(runs * np.clip((error / precision) ** 2, _LEAST_GROWTH, _MOST_GROWTH))
    return min(runs, most)


def _largest_error(counts: np.ndarray, runs: int) -> float:
    low, high = wilson(counts, runs)
    return float(max((counts / runs - low).max(), (high - counts / runs).max()))
