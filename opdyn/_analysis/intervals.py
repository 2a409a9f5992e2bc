"""Confidence intervals for shares, means and survival curves, on plain arrays.

Quick commands import this module, so it does without xarray.
"""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import scipy  # which imports its slow parts only on first use

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Z_95 = 1.959963984540054

Numbers = Any  # a number, an array or a DataArray; results are of the same kind


class Estimates(NamedTuple):
    """Estimated values, each with the two ends of its confidence interval."""

    mean: Numbers
    low: Numbers
    high: Numbers

    @classmethod
    def from_columns(cls, data: "xr.Dataset | pd.DataFrame", value: str = "mean") -> Self:
        """Take the columns `value`, `low` and `high` of a Dataset or a table, as arrays."""
        return cls(*(data[name].to_numpy() for name in (value, "low", "high")))


def wilson_interval(count: Numbers, runs: Numbers, z: float = Z_95) -> tuple[Numbers, Numbers]:
    """Return the ends of Wilson's score interval for the share `count / runs`.

    The interval is `z` standard errors wide on each side, and is NaN without runs. Unlike
    SciPy's `binomtest`, this takes whole arrays, and counts that are not whole numbers.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        centre = (count + z**2 / 2) / (runs + z**2)
        half = z * np.sqrt(np.divide(count * (runs - count), runs) + z**2 / 4)
        half = half / (runs + z**2)
    # At the ends, rounding must not leave the share outside its own interval.
    return (centre - half) * (count > 0), np.maximum(centre + half, count == runs).clip(max=1)


def is_clear_lead(most: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tell whether a class with `most` runs is commoner than one with `second`, beyond chance.

    This is the two-sided sign test at 95%, so it takes at least six runs.
    """
    return scipy.special.bdtr(second, most + second, 0.5) < 0.025


def student_interval(
    mean: Numbers, standard_error: Numbers, freedom: Numbers, level: float = 0.95
) -> Estimates:
    """Return a mean with Student's interval, for `freedom` degrees of freedom."""
    half = scipy.special.stdtrit(freedom, (1 + level) / 2) * standard_error
    return Estimates(mean, mean - half, mean + half)


def kaplan_meier(lifetimes: np.ndarray, ended: np.ndarray, times: np.ndarray) -> Estimates:
    """Estimate the share of runs that survive each of `times`, with its 95% interval.

    A lifetime is censored where `ended` is false, and left out where it is NaN. The curve is NaN
    beyond the longest lifetime, unless it has reached 0.
    """
    lifetimes, ended = lifetimes[np.isfinite(lifetimes)], ended[np.isfinite(lifetimes)]
    if not len(lifetimes):
        return Estimates(*np.full((3, len(times)), np.nan))
    sample = scipy.stats.CensoredData(lifetimes[ended], right=lifetimes[~ended])
    curve = scipy.stats.ecdf(sample).sf
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        bounds = curve.confidence_interval(method="log-log")
    share, low, high = (part.evaluate(times) for part in (curve, bounds.low, bounds.high))
    # Greenwood's formula says nothing where all or none survive. The exact binomial bound does.
    exact = 0.025 ** (1 / len(lifetimes))
    low = np.select([share == 1, share == 0], [exact, 0], low)
    high = np.select([share == 1, share == 0], [1, 1 - exact], high)
    known = (times <= lifetimes.max()) | (share == 0)
    return Estimates(*(np.where(known, part, np.nan) for part in (share, low, high)))


def median_lifetime(times: np.ndarray, surviving: np.ndarray) -> np.ndarray:
    """Return the first of `times` at which a survival curve is down to one half, or infinity.

    The last axis of `surviving` runs along `times`.
    """
    return np.where(surviving <= 0.5 + 1e-12, times, np.inf).min(axis=-1)
