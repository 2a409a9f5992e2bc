"""Where one noisy curve passes a level.

No formula is fitted, since a wrong one gives a narrow interval in the wrong place. The interval
holds the places that the runs cannot rule out, if the curve only rises or only falls.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow `optimize` only on first use

from opdyn._statistics.intervals import Z_95, wilson

_PLACES_IN_A_GAP = 201


class Estimates(NamedTuple):
    """Means, with their 95% intervals."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def passage(
    x: np.ndarray, values: np.ndarray, at_most: np.ndarray, level: float, is_share: bool
) -> tuple[float, float, float]:
    """The place and its interval. `values[x, replicate]` could in truth be up to `at_most`."""
    order = [k for k in np.argsort(x) if np.isfinite(values[k]).any()]
    if len(order) < 2:
        return np.nan, -np.inf, np.inf
    x, values, at_most = x[order], values[order], at_most[order]
    trend = np.cov(np.arange(len(x)), np.nanmean(values, axis=1))[0, 1]
    if trend < 0:
        place, low, high = _rising(-x[::-1], values[::-1], at_most[::-1], level, is_share)
        return -place, -high, -low
    place, low, high = _rising(x, values, at_most, level, is_share)
    # A curve that never moves does not say on which side of the sweep to look.
    is_constant = np.ptp(np.nanmean(values, axis=1)) == 0
    return (np.nan, -np.inf, np.inf) if is_constant else (place, low, high)


def _rising(
    x: np.ndarray, values: np.ndarray, at_most: np.ndarray, level: float, is_share: bool
) -> tuple[float, float, float]:
    points = _pooled(values, 1, is_share)._replace(high=_pooled(at_most, 1, is_share).high)
    if span := _several_passages(x, points, level):
        return np.nan, *span
    place = _best_place(x, points.mean, np.isfinite(values).sum(axis=1), level)
    allowed = [] if np.isnan(place) else [place]
    gaps = _possible_gaps(values, at_most, level, is_share)
    for inwards in (gaps, gaps[::-1]):
        allowed += next(
            filter(None, (_possible_ends(x, points, gap, level) for gap in inwards)), []
        )
    return place, min(allowed, default=-np.inf), max(allowed, default=np.inf)


def _best_place(x: np.ndarray, means: np.ndarray, runs: np.ndarray, level: float) -> float:
    """By straight lines along the nearest curve that never falls."""
    heights = scipy.optimize.isotonic_regression(means, weights=runs).x
    if (at_level := np.isclose(heights, level, rtol=1e-12, atol=0)).any():
        return float(x[at_level].mean())
    return float(np.interp(level, heights, x, left=np.nan, right=np.nan))


def _several_passages(x: np.ndarray, points: Estimates, level: float) -> tuple[float, float] | None:
    """Their span. Intervals are doubled, since among many points a few stray by chance."""
    above = 2 * points.low - points.mean > level
    sure = np.flatnonzero(above | (2 * points.high - points.mean < level))
    changes = np.flatnonzero(np.diff(above[sure]))
    return (x[sure[changes[0]]], x[sure[changes[-1] + 1]]) if len(changes) > 1 else None


def _possible_gaps(
    values: np.ndarray, at_most: np.ndarray, level: float, is_share: bool
) -> np.ndarray:
    """Gap k lies just before point k.

    It is ruled out if the 1, 2, 4, ... points after it are together surely below the level, or
    those before it surely above. So many points with few runs each still give a narrow interval.
    """
    possible = np.ones(len(values) + 1, bool)
    for length in (2**k for k in range(len(values).bit_length())):
        possible[:-length] &= _pooled(at_most, length, is_share).high >= level
        possible[length:] &= _pooled(values, length, is_share).low <= level
    return np.flatnonzero(possible)


def _possible_ends(x: np.ndarray, points: Estimates, gap: int, level: float) -> list[float]:
    """The first and last place in a gap at which the curve could be at the level.

    A curve that changes its bend at most once nearby stays between three straight lines: that
    across the gap, and those across its neighbours, extended.
    """
    if gap in (0, len(x)):
        return [-np.inf, x[0]] if gap == 0 else [x[-1], np.inf]
    places = np.linspace(x[gap - 1], x[gap], _PLACES_IN_A_GAP)
    lines = [_line(x, points, k, places) for k in (gap - 1, gap, gap + 1)]
    lowest = np.min([line.low for line in lines], axis=0)
    highest = np.max([line.high for line in lines], axis=0)
    possible = places[~(lowest > level) & ~(highest < level)]  # NaN rules nothing out
    return [possible[0], possible[-1]] if len(possible) else []


def _line(x: np.ndarray, points: Estimates, gap: int, places: np.ndarray) -> Estimates:
    """The straight line across a gap, at any places. NaN outside the sweep."""
    if gap in (0, len(x)):
        return Estimates(*np.full((3, len(places)), np.nan))
    along = (places - x[gap - 1]) / (x[gap] - x[gap - 1])
    weights = np.stack([1 - along, along], axis=1)
    mean, low, high = (part[gap - 1 : gap + 1] for part in points)
    with np.errstate(invalid="ignore"):  # a lone run has an infinite interval
        shifts = weights * (low - mean), weights * (high - mean)
    down, up = (np.linalg.norm(pick(*shifts), axis=1) for pick in (np.minimum, np.maximum))
    return Estimates(weights @ mean, weights @ mean - down, weights @ mean + up)


def _pooled(values: np.ndarray, length: int, is_share: bool) -> Estimates:
    """The mean of each `length` points in a row.

    Points can share their random starts, so only replicates count as independent.
    """
    totals, counts = (_running_sums(a, length) for a in (np.nan_to_num(values), ~np.isnan(values)))
    runs, replicates = counts.sum(axis=1), (counts > 0).sum(axis=1)
    mean = totals.sum(axis=1) / runs
    freedom = np.maximum(replicates - 1, 1)
    scatter = ((totals - mean[:, None] * counts) ** 2).sum(axis=1)
    half = scipy.special.stdtrit(freedom, 0.975) * np.sqrt(scatter * replicates / freedom) / runs
    half[replicates < 2] = np.inf
    if not is_share:
        return Estimates(mean, mean - half, mean + half)
    # Wilson's interval, for as many independent runs as would scatter this much.
    worth = np.divide(mean * (1 - mean) * Z_95**2, half**2, out=np.zeros(len(mean)), where=half > 0)
    worth = worth.clip(replicates, runs)
    return Estimates(mean, *wilson(mean * worth, worth))


def _running_sums(values: np.ndarray, length: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(values, length, axis=0).sum(axis=-1)
