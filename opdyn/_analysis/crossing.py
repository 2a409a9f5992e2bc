"""Where a share or a mean passes a level as one parameter changes.

No formula is fitted, since a wrong one gives a narrow interval in the wrong place. The interval
holds the places that the runs cannot rule out, if the curve only rises or only falls.

Below, a curve is `values[point, replicate]` at the increasing places `x`, and gap k is the
stretch of `x` just before point k.
"""

import math
import numbers
from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow `optimize` only on first use
import xarray as xr

from opdyn._analysis.intervals import Z_95, Estimates, student_interval, wilson_interval
from opdyn._analysis.quantities import (
    case_parameters,
    load_runs,
    parameter_named,
    parameters,
    quantity_of,
    varied_parameters,
)
from opdyn._errors import InputError
from opdyn._model.grid import CASE
from opdyn._model.verdict import UNDECIDED

_PLACES_IN_A_GAP = 201


def crossing(
    runs: xr.Dataset, of: str | xr.DataArray, along: str | None = None, level: float | None = None
) -> xr.Dataset:
    """Find the value of a parameter at which a share or a mean passes a level.

    Parameters
    ----------
    runs : xarray.Dataset
        The runs of a sweep, from `sweep` or `open_results`, or a selection of them.
    of : str or xarray.DataArray
        A class's label, a measure's name, or an array with a value for each run. A condition
        such as ``runs.major_clusters == 1`` gives a share, of the runs that have that measure.
    along : str, optional
        The parameter to search. It may be left out if only one varies.
    level : float, optional
        The level to pass. For a share it is one half unless given.

    Returns
    -------
    xarray.Dataset
        For each value of the other parameters, `crossing`, its 95% interval from `low` to `high`,
        and the counts `runs` and `undecided`. `crossing` is NaN unless the level is passed just
        once, and an end of the interval is infinite if it may lie outside the sweep.

    Examples
    --------
    >>> import opdyn
    >>> model = {"width": 1, "height": 1, "n_agents": 40, "opinions": "line"}
    >>> spec = {"runs": 6, "model": model, "vary": {"threshold": [0.1, 0.5]}}
    >>> runs = opdyn.sweep(spec, "consensus.zarr", workers=1)
    >>> found = opdyn.crossing(runs, "flat 1")
    >>> [round(found[name].item(), 2) for name in ("low", "crossing", "high")]
    [0.1, 0.3, 0.5]
    """
    runs = load_runs(runs)
    quantity = quantity_of(runs, of, "of")
    level = _checked_level(level, quantity.is_share)
    along = _checked_axis(runs, along)
    undecided = runs["label"] == UNDECIDED
    at_most = np.maximum(quantity.values, undecided) if quantity.is_class else quantity.values
    x, over = runs[along].values.astype(float), [*runs[along].dims, "replicate"]
    ends = xr.apply_ufunc(
        lambda values, at_most: _find(_Curve(x, values, at_most, quantity.is_share), level),
        quantity.values,
        at_most,
        input_core_dims=[over] * 2,
        output_core_dims=[[]] * 3,
        vectorize=True,
    )
    found = dict(zip(("crossing", "low", "high"), ends, strict=True))
    found |= {"runs": quantity.values.count(over), "undecided": undecided.sum(over)}
    asked = {"of": quantity.name, "along": along, "level": level}
    return xr.Dataset(found).drop_attrs().assign_attrs(asked, share=int(quantity.is_share))


def _checked_level(level: float | None, is_share: bool) -> float:
    """Return the level to pass, by default 0.5 for a share. Refuse one that cannot be passed."""
    if level is None and is_share:
        return 0.5
    if not isinstance(level, numbers.Real) or not math.isfinite(level):
        raise InputError("level: give the number that the mean should pass, like level=1.5")
    if is_share and not 0 < level < 1:
        raise InputError(f"level: a share cannot pass {level:g}; give a level between 0 and 1")
    return float(level)


def _checked_axis(runs: xr.Dataset, along: str | None) -> str:
    """Return the parameter to search: `along`, or else the only one that varies.

    Raises an InputError unless its values are distinct numbers along one dimension.
    """
    choices = [name for name in varied_parameters(runs) if name != "step"]
    if not choices:
        raise InputError("runs: no parameter varies; sweep over at least two values of one")
    if along is None and len(choices) > 1:
        raise InputError(f"along: name the parameter to search; choose from {', '.join(choices)}")
    along = choices[0] if along is None else parameter_named("along", along, parameters(runs))
    values = runs[along]
    if values.ndim != 1 or values.size < 2 or along == "step":
        raise InputError(f"along: {along} is no axis of the sweep; use {' or '.join(choices)}")
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"along: {along} has values that are not numbers; select those that are")
    if values.dims == (CASE,):
        cases = values.sortby(values).to_dataframe(name="_")
        for name in case_parameters(runs):
            if not (cases[name].is_monotonic_increasing or cases[name].is_monotonic_decreasing):
                raise InputError(f"along: the cases also differ in {name}; put {along} under vary")
    if len(np.unique(values)) < values.size:
        raise InputError(f"along: {along} has a value twice; put it under vary")
    return along


class _Crossing(NamedTuple):
    """Where a curve passes a level, with a 95% interval. The default is that nothing is known."""

    place: float = np.nan
    low: float = -np.inf
    high: float = np.inf


class _Curve(NamedTuple):
    """The runs' values along one parameter."""

    x: np.ndarray
    values: np.ndarray
    at_most: np.ndarray  # what the values would be if all undecided runs ended in the class
    is_share: bool

    def take(self, points: list[int] | slice) -> "_Curve":
        """Return the curve at some of its points, in the given order."""
        return _Curve(self.x[points], self.values[points], self.at_most[points], self.is_share)

    def mirrored(self) -> "_Curve":
        """Return the curve against -x, which rises where this one falls."""
        return self._replace(x=-self.x).take(slice(None, None, -1))

    def pooled(self, length: int, confidence: float = 0.95) -> Estimates:
        """Estimate the mean of each `length` points in a row.

        Only the interval's upper end counts undecided runs as in the class.
        """
        high = _pooled_means(self.at_most, length, self.is_share, confidence).high
        return _pooled_means(self.values, length, self.is_share, confidence)._replace(high=high)

    def pool_lengths(self) -> list[int]:
        """List the numbers of points to pool: 1, 2, 4 and so on, as far as the curve goes."""
        return [2**k for k in range(len(self.x).bit_length())]


def _find(curve: _Curve, level: float) -> _Crossing:
    """Find where a curve passes the level, whether it rises or falls, and in any order of x."""
    curve = curve.take([k for k in np.argsort(curve.x) if np.isfinite(curve.values[k]).any()])
    means = np.nanmean(curve.values, axis=1)
    # A curve that never moves does not say on which side of the sweep to look.
    if len(means) < 2 or np.ptp(means) == 0:
        return _Crossing()
    off_level = np.flatnonzero(means != level)
    is_above = means[off_level] > level
    if is_above[0] != is_above[-1]:
        falls = is_above[0]
    else:
        falls = np.cov(np.arange(len(means)), means)[0, 1] < 0
    if falls:
        place, low, high = _find_rising(curve.mirrored(), level)
        return _Crossing(-place, -high, -low)
    return _find_rising(curve, level)


def _find_rising(curve: _Curve, level: float) -> _Crossing:
    """Find where a curve that mostly rises passes the level.

    Noise can take the means across the level and back. The place is NaN if they go back by more
    than noise explains, or if they end on the side on which they began.
    """
    x, points = curve.x, curve.pooled(1)
    off_level = np.flatnonzero(points.mean != level)
    passes = np.flatnonzero(np.diff(points.mean[off_level] > level))
    if len(passes) < 2:
        return _single_crossing(curve, level)
    first, last = x[off_level[passes[0]]], x[off_level[passes[-1] + 1]]
    if _falls_back(curve, level):
        return _Crossing(np.nan, first, last)
    single = _single_crossing(curve, level)
    tenths = curve.pooled(max(1, len(x) // 10)).mean  # among many points, one end may stray
    if len(passes) % 2 == 0 and not tenths[0] < level < tenths[-1]:
        return _Crossing(np.nan, min(first, single.low), max(last, single.high))
    return single


def _falls_back(curve: _Curve, level: float) -> bool:
    """Tell whether a stretch above the level is surely higher than a later one below the level."""
    for length in curve.pool_lengths():
        # Among many stretches a few stray by chance, which Bonferroni's correction allows for.
        mean, low, high = curve.pooled(length, confidence=1 - 0.05 * length / len(curve.x))
        usual = np.median(high - low) / 2  # a few runs may agree by chance, and seem exact
        below = np.flatnonzero(mean < level)
        for above in np.flatnonzero(mean > level):
            later = below[below >= above + length]
            margin = np.hypot(mean[above] - low[above], high[later] - mean[later])
            if (mean[above] - mean[later] > np.maximum(margin, usual)).any():
                return True
    return False


def _single_crossing(curve: _Curve, level: float) -> _Crossing:
    """Find where a curve passes the level, taking it that the true curve never falls."""
    x, points = curve.x, curve.pooled(1)
    place = _best_place(x, points.mean, np.isfinite(curve.values).sum(axis=1), level)
    possible = [] if np.isnan(place) else [place]
    gaps = _possible_gaps(curve, level)
    for inwards in (gaps, gaps[::-1]):
        stretches = (_possible_stretch(x, points, gap, level) for gap in inwards)
        possible += next(filter(None, stretches), [])
    return _Crossing(place, min(possible, default=-np.inf), max(possible, default=np.inf))


def _best_place(x: np.ndarray, means: np.ndarray, runs: np.ndarray, level: float) -> float:
    """Interpolate where the nearest curve that never falls is at the level. NaN if it never is."""
    heights = scipy.optimize.isotonic_regression(means, weights=runs).x
    if (at_level := np.isclose(heights, level, rtol=1e-12, atol=0)).any():
        return float(x[at_level].mean())
    return float(np.interp(level, heights, x, left=np.nan, right=np.nan))


def _possible_gaps(curve: _Curve, level: float) -> np.ndarray:
    """List the gaps in which a rising curve could pass the level.

    A gap is ruled out if the 1, 2, 4, ... points after it are together surely below the level, or
    those before it surely above. So many points with few runs each still give a narrow interval.
    """
    possible = np.ones(len(curve.x) + 1, bool)
    for length in curve.pool_lengths():
        pooled = curve.pooled(length)
        possible[:-length] &= pooled.high >= level
        possible[length:] &= pooled.low <= level
    return np.flatnonzero(possible)


def _possible_stretch(x: np.ndarray, points: Estimates, gap: int, level: float) -> list[float]:
    """Return the first and last place in a gap at which the curve could be at the level, if any.

    A curve that changes its bend at most once nearby stays between three straight lines: that
    across the gap, and those across its neighbours, extended.
    """
    if gap in (0, len(x)):
        return [-np.inf, x[0]] if gap == 0 else [x[-1], np.inf]
    places = np.linspace(x[gap - 1], x[gap], _PLACES_IN_A_GAP)
    lines = [_line_across(x, points, k, places) for k in (gap - 1, gap, gap + 1)]
    lowest = np.min([line.low for line in lines], axis=0)
    highest = np.max([line.high for line in lines], axis=0)
    possible = places[~(lowest > level) & ~(highest < level)]  # NaN rules nothing out
    return [possible[0], possible[-1]] if len(possible) else []


def _line_across(x: np.ndarray, points: Estimates, gap: int, places: np.ndarray) -> Estimates:
    """Evaluate the straight line across a gap at any places. NaN for a gap outside the sweep."""
    if gap in (0, len(x)):
        return Estimates(*np.full((3, len(places)), np.nan))
    along = (places - x[gap - 1]) / (x[gap] - x[gap - 1])
    weights = np.stack([1 - along, along], axis=1)
    mean, low, high = (part[gap - 1 : gap + 1] for part in points)
    with np.errstate(invalid="ignore"):  # a lone run has an infinite interval
        shifts = weights * (low - mean), weights * (high - mean)
    down, up = (np.linalg.norm(pick(*shifts), axis=1) for pick in (np.minimum, np.maximum))
    return Estimates(weights @ mean, weights @ mean - down, weights @ mean + up)


def _pooled_means(values: np.ndarray, length: int, is_share: bool, confidence: float) -> Estimates:
    """Estimate the mean of each `length` points in a row, with an interval of that `confidence`.

    Points can share their random starts, so only replicates count as independent.
    """
    totals, counts = (_moving_sums(a, length) for a in (np.nan_to_num(values), ~np.isnan(values)))
    runs, replicates = counts.sum(axis=1), (counts > 0).sum(axis=1)
    mean = totals.sum(axis=1) / runs
    freedom = np.maximum(replicates - 1, 1)
    scatter = ((totals - mean[:, None] * counts) ** 2).sum(axis=1)
    error = np.where(replicates > 1, np.sqrt(scatter * replicates / freedom) / runs, np.inf)
    if not is_share:
        return student_interval(mean, error, freedom, confidence)
    # Wilson's interval, for as many independent runs as would scatter this much.
    half = student_interval(0, error, freedom).high
    worth = np.divide(mean * (1 - mean) * Z_95**2, half**2, out=np.zeros(len(mean)), where=half > 0)
    worth = worth.clip(replicates, runs)
    z = scipy.special.ndtri((1 + confidence) / 2)
    return Estimates(mean, *wilson_interval(mean * worth, worth, z))


def _moving_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Sum each `length` consecutive rows."""
    return np.lib.stride_tricks.sliding_window_view(values, length, axis=0).sum(axis=-1)
