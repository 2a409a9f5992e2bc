"""Which set each agent is in, for opinions of any kind: discrete, real, or vectors.

A *membership* has a number for each agent, and the sets are numbered from 0 without gaps.
`clusters.py` chooses among the ways to make one. Opinions come as a `State` holds them.
"""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.jit import compiled
from opdyn._measures.peaks import PeakLimits, cut_circle, split_at_peaks
from opdyn._measures.proof import join_by_links
from opdyn._model.opinions import FIXED_ONE, OpinionSpace

_CHAIN_PRECISION = 2**-12  # of a chain's longest step: opinions that close are taken as one
_WIDEST_CHAIN = 0.25  # of vectors at the resolution; a wider one is a spread, and no group
_COARSER = 5  # resolutions: a longer chain must hold half of its chain with steps this long
_NEAR_PEAKS, _WIDEST_CORE = 0.18, 0.2  # see `PeakLimits`


class SetSummary(NamedTuple):
    """An entry for each set of a membership, in the order of their numbers."""

    mean: np.ndarray  # a column for each component of an opinion
    size: np.ndarray
    extent: np.ndarray  # from the lowest opinion to the highest, in each component


def by_links(n_agents: int, links: np.ndarray) -> np.ndarray:
    """Return the membership of the connected components, whatever the links' direction."""
    root = join_by_links(np.zeros(n_agents, np.int32), 0, links)  # equal opinions hear every link
    return (np.cumsum(root == np.arange(n_agents)) - 1)[root]


def by_equality(opinion: np.ndarray) -> np.ndarray:
    """Return the membership of the sets of agents with the very same opinion."""
    if opinion.ndim > 1:  # rows sort far quicker as bytes; adding 0 turns -0.0 into 0.0
        opinion = np.ascontiguousarray(opinion + 0).view(f"V{opinion[0].nbytes}").ravel()
    return np.unique(opinion, return_inverse=True)[1]


def by_chains(opinions: OpinionSpace, opinion: np.ndarray, step: float) -> np.ndarray:
    """Return the membership of the chains of opinions, each within `step` of the next."""
    # Without this, agents who have converged would cost the square of their number.
    alike = by_equality(np.rint(opinion / (step * _CHAIN_PRECISION)) if step else opinion)
    points = as_rows(opinion)[np.unique(alike, return_index=True)[1]]
    return _follow_chains(points, step, opinions.wraps)[alike]


def by_resolution(opinions: OpinionSpace, opinion: np.ndarray, resolution: float) -> np.ndarray:
    """Return the membership of the groups that continuous opinions form, whatever the rule.

    Single numbers are split at the peaks of their density, and vectors into chains at the
    `resolution`. In a wide spread, only agents with the very same opinion are together.
    """
    if opinion.size == len(opinion):
        return _by_peaks(opinions, opinion.ravel(), resolution)
    chain = by_chains(opinions, opinion, resolution)
    widths = np.linalg.norm(summarise(opinions, opinion, chain).extent, axis=1)
    is_spread = widths[chain] > max(_WIDEST_CHAIN * _unit(opinion), resolution)
    # Chance gaps cut a thin spread, such as a sheet, into stretches that would pass for groups.
    if (is_long := widths > _COARSER * resolution).any():
        whole = by_chains(opinions, opinion, _COARSER * resolution)
        is_spread |= is_long[chain] & (2 * np.bincount(chain)[chain] < np.bincount(whole)[whole])
    return by_equality(np.where(is_spread, -1 - by_equality(opinion), chain))


def summarise(opinions: OpinionSpace, opinion: np.ndarray, membership: np.ndarray) -> SetSummary:
    """Return each set's mean opinion, size and extent.

    On a circle, the mean and the extent of a set hold only if it spans less than half of it.
    """
    size = np.bincount(membership)
    starts, members = np.cumsum(size) - size, as_rows(opinion)[np.argsort(membership, stable=True)]
    offset = opinions.difference(members, members[starts].repeat(size, axis=0))
    mean = members[starts] + np.add.reduceat(offset, starts) / size[:, None]
    extent = np.maximum.reduceat(offset, starts) - np.minimum.reduceat(offset, starts)
    return SetSummary(mean % 1 if opinions.wraps else mean, size, extent)


def as_rows(opinion: np.ndarray) -> np.ndarray:
    """Return opinions as floats with a row for each agent, also if each is a single number."""
    return opinion.reshape(len(opinion), -1).astype(float)


def _unit(opinion: np.ndarray) -> float:
    """Return the length by which a group counts as wide: 1, or the range of wider real opinions."""
    return max(1.0, float(np.ptp(opinion, axis=0).max()))


def _by_peaks(opinions: OpinionSpace, opinion: np.ndarray, resolution: float) -> np.ndarray:
    """Return the membership of the camps or peaks that `peaks.py` finds among single numbers."""
    scale, unit = FIXED_ONE, _unit(opinion)
    ticks = np.rint((opinion - opinion.min()) / unit * scale).astype(np.int64)
    ordered = np.sort(ticks)
    if opinions.wraps:
        ordered = cut_circle(np.sort(ticks % scale), scale)
        ticks = ordered[0] + (ticks - ordered[0]) % scale
    finest = max(1, round(resolution / unit * scale))
    limits = PeakLimits(scale, finest, finest, finest, _NEAR_PEAKS * scale, _WIDEST_CORE * scale)
    return by_equality(np.searchsorted(ordered[split_at_peaks(ordered, limits)], ticks, "right"))


@compiled
def _follow_chains(points: np.ndarray, step: float, wraps: bool) -> np.ndarray:
    """Return the membership of chains of points, by a breadth-first search that lists no pairs."""
    chain, queue = np.empty(len(points), np.int64), np.arange(len(points))
    chains = reached = 0  # the queue begins with the points that have been reached
    for done in range(len(points)):
        if done == reached:
            chains, reached = chains + 1, reached + 1
        chain[queue[done]] = chains - 1
        for k in range(reached, len(points)):
            squares = 0.0
            for axis in range(points.shape[1]):
                gap = abs(points[queue[k], axis] - points[queue[done], axis])
                squares += (min(gap, 1 - gap) if wraps else gap) ** 2
            if squares <= step * step:
                queue[k], queue[reached], reached = queue[reached], queue[k], reached + 1
    return chain
