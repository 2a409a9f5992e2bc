"""The formulas and fits that only the workflow's figures and claims need."""

from typing import NamedTuple, TypeVar

import numpy as np
import scipy  # which imports its slow `stats` and `optimize` only on first use
import xarray as xr

from opdyn._analysis.intervals import Z_95

_Numbers = TypeVar("_Numbers", float, np.ndarray, xr.DataArray)

_LEAST_SIGHTINGS = 2  # of three groups; one could be a passing shape
_WINDINGS = np.arange(-500, 501)  # all that the Gaussian law gives any weight
_LEAST_EXPECTED = 5  # runs in a class of Pearson's test


def three_point_mean(opinions: np.ndarray) -> np.ndarray:
    """Take the appendix's step: each opinion becomes the mean of itself and its two neighbours.

    The two ends of the curve stay as they are.
    """
    inside = (opinions[:-2] + opinions[1:-1] + opinions[2:]) / 3
    return np.concatenate([opinions[:1], inside, opinions[-1:]])


class WrappedGaussian(NamedTuple):
    """A Gaussian wrapped around the circle of opinions."""

    centre: float
    sigma: float


def circular_fit(opinions: np.ndarray) -> WrappedGaussian:
    """Return the wrapped Gaussian that has the same first circular moment as the opinions."""
    sigma = np.sqrt(max(0.0, -2 * np.log(abs(_first_moment(opinions))))) / (2 * np.pi)
    return WrappedGaussian(float(circular_mean(opinions)), float(sigma))


def circular_mean(opinions: np.ndarray) -> np.ndarray:
    """Return the mean direction of opinions on the circle, along their last axis."""
    return np.angle(_first_moment(opinions)) / (2 * np.pi) % 1


def _first_moment(opinions: np.ndarray) -> np.ndarray:
    """Return the mean of the opinions as points on the unit circle, along their last axis."""
    return np.exp(2j * np.pi * opinions).mean(axis=-1)


def conjectured_width(slope: _Numbers, convergence: _Numbers, density: _Numbers) -> _Numbers:
    """Return the standard deviation that we conjecture for a band of opinions on a ring.

    An agent's walk along the slope spreads its opinion, and any company at its site pulls it back.
    """
    pull = convergence * (1 - (1 - np.exp(-density)) / density)
    return slope / np.sqrt(3 * pull)


def three_group_spells(runs: xr.Dataset) -> xr.Dataset:
    """Find whether each run was `seen` in three groups, and at which `first` and `last` step.

    The runs need a record of `three_groups`, and `seen` takes two recorded steps. `lifetime` is
    `last - first` in units of the usual formation time: the point's median step of the verdict.
    """
    sighted = runs["three_groups"] == 1
    seen = sighted.sum("step") >= _LEAST_SIGHTINGS
    steps = runs["step"].astype(float)
    first = steps.where(sighted, float("inf")).min("step").where(seen)
    last = steps.where(sighted, 0).max("step").where(seen)
    lifetime = (last - first) / runs["steps"].median("replicate")
    return xr.Dataset({"seen": seen, "first": first, "last": last, "lifetime": lifetime})


def binder_cumulants(runs: xr.Dataset) -> xr.DataArray:
    """Return a value for each run, whose mean at a point is Binder's 1 - <m^4> / (3 <m^2>^2).

    The runs need the time averages of `m2` and `m4`. A short run's own cumulant is biased, so these
    are the jackknife's pseudo-values, whose scatter also gives the right interval.
    """
    moments = runs[["average_m2", "average_m4"]]
    total, count = moments.sum("replicate"), moments["average_m2"].count("replicate")

    def cumulant(means: xr.Dataset) -> xr.DataArray:
        return 1 - means["average_m4"] / (3 * means["average_m2"] ** 2)

    of_the_others = cumulant((total - moments) / (count - 1).where(count > 1))
    return (count * cumulant(total / count) - (count - 1) * of_the_others).rename("binder")


class GaussianFit(NamedTuple):
    """The fitted k of the law P(q) ~ exp(-k q^2), its 95% interval, and a test of the law."""

    k: float
    k_low: float
    k_high: float
    p_value: float  # NaN if too few values of |q| occur for a test


def gaussian_law(k: float, windings: np.ndarray) -> np.ndarray:
    """Return the probability of each whole winding q under the law P(q) ~ exp(-k q^2)."""
    return np.exp(-k * windings**2) / np.exp(-k * _WINDINGS**2).sum()


def fit_gaussian_law(windings: np.ndarray) -> GaussianFit:
    """Fit `gaussian_law` to windings by maximum likelihood, and apply Pearson's test to |q|.

    The whole fit is NaN if no winding differs from 0.
    """
    if not windings.any():
        return GaussianFit(*[np.nan] * 4)

    def moment(k: float, power: int) -> float:
        return float(gaussian_law(k, _WINDINGS) @ _WINDINGS.astype(float) ** power)

    k = scipy.optimize.brentq(lambda k: moment(k, 2) - np.mean(windings**2), 1e-4, 50)
    half = Z_95 / np.sqrt(len(windings) * (moment(k, 4) - moment(k, 2) ** 2))

    expected = len(windings) * np.bincount(abs(_WINDINGS), gaussian_law(k, _WINDINGS))
    last = max(0, int((np.cumsum(expected[::-1]) >= _LEAST_EXPECTED).sum()) - 1)  # takes the tail
    expected = np.append(expected[:last], expected[last:].sum())
    observed = np.bincount(np.minimum(abs(windings), last).astype(int), minlength=last + 1)
    p_value = scipy.stats.chisquare(observed, expected, ddof=1).pvalue if last >= 2 else np.nan
    return GaussianFit(k, k - half, k + half, float(p_value))
