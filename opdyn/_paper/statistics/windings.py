"""The law P(q) ~ exp(-k q^2) for the winding q, fitted and tested."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from opdyn._statistics.intervals import Z_95

_WINDINGS = np.arange(-500, 501)
_LEAST_EXPECTED = 5


class GaussianFit(NamedTuple):
    k: float
    k_low: float
    k_high: float
    p_value: float  # NaN if too few values of |q| occur for a test


def gaussian_law(k: float, windings: np.ndarray) -> np.ndarray:
    return np.exp(-k * windings**2) / np.exp(-k * _WINDINGS**2).sum()


def fit_gaussian_law(windings: np.ndarray) -> GaussianFit:
    """Maximum likelihood, with a 95% interval, and Pearson's test on |q|."""
    if not windings.any():
        return GaussianFit(*[np.nan] * 4)

    def moment(k: float, power: int) -> float:
        return float(gaussian_law(k, _WINDINGS) @ _WINDINGS.astype(float) ** power)

    k = optimize.brentq(lambda k: moment(k, 2) - np.mean(windings**2), 1e-4, 50)
    half = Z_95 / np.sqrt(len(windings) * (moment(k, 4) - moment(k, 2) ** 2))

    expected = len(windings) * np.bincount(abs(_WINDINGS), gaussian_law(k, _WINDINGS))
    last = max(0, int((np.cumsum(expected[::-1]) >= _LEAST_EXPECTED).sum()) - 1)  # takes the tail
    expected = np.append(expected[:last], expected[last:].sum())
    observed = np.bincount(np.minimum(abs(windings), last).astype(int), minlength=last + 1)
    p_value = stats.chisquare(observed, expected, ddof=1).pvalue if last >= 2 else np.nan
    return GaussianFit(k, k - half, k + half, float(p_value))
