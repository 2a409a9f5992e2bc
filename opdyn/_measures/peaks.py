"""Clusters found from the opinions alone, for models in which no threshold defines them.

If gaps wider than the resolution already cut the opinions into narrow camps, those are the
clusters. Otherwise a cluster is a peak of their density:

1. Count the opinions in sliding windows of several widths, and cut them at every valley.
2. Find the core of each part: the stretch whose opinions stand out most.
3. Join neighbouring parts unless the valley between their cores is deep, and too deep for chance.
   So neither a background of noise nor a lone agent joins two peaks.
4. A core that is narrow enough makes a cluster, together with its tails.

An agent outside all peaks is in a cluster with those who agree with it, if any. So a wide spread
is many lone agents, and not one cluster.

Opinions are sorted fixed-point numbers here, laid out on a line, and `scale` stands for 1. Only
exactly rounded arithmetic is used, so the result is the same on every CPU.
"""

import itertools
from typing import NamedTuple

import numpy as np

from opdyn._model.verdict import MAJOR_SHARE

# Depths are differences between the roots of two counts. By chance alone they vary by 0.7.
_LIKELY_DEPTH, _SURE_DEPTH = 2.0, 2.5
_NEAR_VALLEY, _FAR_VALLEY = 0.1, 0.5  # the most that a valley may hold, relative to the lower peak
_WIDEST_CORE_BESIDE_ANOTHER = 0.4  # the valley shows that even such broad peaks are camps
_SHORTEST_TAIL, _LONGEST_TAIL = 0.04, 0.12  # noise gives even a sharp peak long tails
_SHARP = 0.01  # camps this narrow are camps at any coarser resolution too
_BUNCH_BY_CHANCE = 3  # so many agents can be close together anywhere
_WIDEST_WINDOW, _MOST_WINDOWS = 0.25, 1000
_CORE_ENDS = 64  # the number of quantiles that are tried as a core's ends


class PeakLimits(NamedTuple):
    """The distances, in fixed-point units, that say what counts as a peak in some model."""

    scale: int  # from opinion 0 to opinion 1
    resolution: int  # camps that are closer are one
    closest: float  # broader peaks that are closer are one
    sure_tail: float  # agents so close to a peak's core belong to it, whatever gaps there are
    near: float  # peaks that are closer need an almost empty valley
    widest_core: float  # of a lone peak; a normal one's core is 2.8 standard deviations wide


class _Peak(NamedTuple):
    """The agents from `start` up to `stop`, which lie between two valleys, and their core."""

    start: int
    stop: int
    core: np.ndarray  # its opinions

    @property
    def width(self) -> int:
        """The range of the core's opinions."""
        return int(self.core[-1] - self.core[0])

    @property
    def median(self) -> int:
        """The middle opinion of the core."""
        return int(self.core[len(self.core) // 2])


class _Valleys(NamedTuple):
    """What lies between each two neighbouring peaks."""

    distance: np.ndarray  # from one peak to the other
    density: np.ndarray  # at the bottom, in agents for each fixed-point unit
    separates: np.ndarray  # whether the two peaks are different clusters


def cut_circle(ordered: np.ndarray, scale: int) -> np.ndarray:
    """Lay a circle's sorted opinions on a line that begins where they are sparsest.

    Those below that place move to the end, with `scale` added.
    """
    twice, agents = np.concatenate([ordered, ordered + scale]), len(ordered)
    start = _sparsest_place(twice[: agents + agents // 10 + 1]) % agents
    return twice[start : start + agents]


def split_at_gaps(ordered: np.ndarray, widest_gap: int) -> np.ndarray:
    """Return the index at which each chain of opinions begins. A wider gap ends a chain."""
    return np.append(0, np.flatnonzero(np.diff(ordered) > widest_gap) + 1)


def split_at_peaks(ordered: np.ndarray, limits: PeakLimits) -> np.ndarray:
    """Return the index at which each cluster of sorted opinions begins.

    A peak whose core is too wide is a spread. It may be wider if there is a second major peak.
    """
    resolution, scale = limits.resolution, limits.scale
    # A coarse resolution joins a row of sharp camps into a chain that is wider than itself.
    if any(_are_camps(ordered, w) for w in {resolution, min(resolution, int(_SHARP * scale))}):
        return split_at_gaps(ordered, resolution)

    peaks, broad = _distinct_peaks(ordered, limits), _WIDEST_CORE_BESIDE_ANOTHER * scale
    major = [peak for peak in peaks if len(peak.core) > MAJOR_SHARE * len(ordered)]
    widest = broad if sum(peak.width <= broad for peak in major) > 1 else limits.widest_core
    narrow = [peak for peak in peaks if peak.width <= max(widest, resolution)]
    clusters = [_with_tails(ordered, peak, limits) for peak in narrow]
    return _add_other_agents(ordered, clusters, resolution)


def _are_camps(ordered: np.ndarray, width: int) -> bool:
    """Tell whether gaps wider than `width` cut the opinions into camps that are no wider.

    Lone agents do not make camps, so they must be fewer than half.
    """
    sizes, widths = _sizes_and_widths(ordered, split_at_gaps(ordered, width))
    return bool(widths.max() <= width and 2 * (sizes == 1).sum() < len(ordered))


def _sizes_and_widths(ordered: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the number and the range of the opinions from each of `starts` up to the next."""
    stops = np.append(starts[1:], len(ordered))
    return stops - starts, ordered[stops - 1] - ordered[starts]


def _sparsest_place(ordered: np.ndarray) -> int:
    """Return the index after the widest gap in the widest stretch that holds 5% of the opinions."""
    count = max(1, len(ordered) // 20)
    first = int(np.argmax(ordered[count:] - ordered[:-count]))
    return first + 1 + int(np.argmax(np.diff(ordered[first : first + count + 1])))


def _distinct_peaks(ordered: np.ndarray, limits: PeakLimits) -> list[_Peak]:
    """Return the peaks of the density, after joining those that no valley separates."""
    resolution = limits.resolution
    borders = [0, *_likely_valleys(ordered, resolution, limits.scale), len(ordered)]
    peaks = [_find_core(ordered, *ends, resolution) for ends in itertools.pairwise(borders)]
    while len(peaks) > 1:
        valleys = _examine_valleys(ordered, peaks, limits)
        if valleys.separates.all():
            background = valleys.density.min()  # it made the cores look wider than they are
            return [_find_core(ordered, p.start, p.stop, resolution, background) for p in peaks]
        nearest = int(np.argmin(np.where(valleys.separates, np.inf, valleys.distance)))
        joined = _find_core(ordered, peaks[nearest].start, peaks[nearest + 1].stop, resolution)
        peaks[nearest : nearest + 2] = [joined]
    return peaks


def _likely_valleys(ordered: np.ndarray, resolution: int, scale: int) -> list[int]:
    """Return an index in each valley of the density, looking through ever wider windows."""
    valleys: list[int] = []
    lowest, highest = int(ordered[0]), int(ordered[-1])
    windows = [max(resolution, (highest - lowest) // _MOST_WINDOWS, 2)]
    while 2 * windows[-1] <= min(_WIDEST_WINDOW * scale, highest - lowest):
        windows.append(2 * windows[-1])
    for window in windows:
        step = window // 2
        below = np.searchsorted(ordered, np.arange(lowest - step, highest + 3 * step, step))
        maxima = _prominent_maxima(np.sqrt(below[2:] - below[:-2]).tolist())
        middle_agents = [int(below[k] + below[k + 2]) // 2 for k in maxima]
        for left, right in itertools.pairwise(middle_agents):
            if left < right and not any(left < valley <= right for valley in valleys):
                valleys.append(left + _sparsest_place(ordered[left : right + 1]))
    return sorted(valleys)


def _prominent_maxima(heights: list[float]) -> list[int]:
    """Return the indices of the maxima that are `_LIKELY_DEPTH` above a minimum on each side.

    The heights are taken to be zero beyond both ends.
    """
    maxima, top, bottom, place, is_climbing = [], 0.0, 0.0, 0, True
    for index, height in enumerate([*heights, 0.0]):
        if is_climbing:
            if height > top:
                top, place = height, index
            elif height <= top - _LIKELY_DEPTH:
                maxima.append(place)
                bottom, is_climbing = height, False
        elif height < bottom:
            bottom = height
        elif height >= bottom + _LIKELY_DEPTH:
            top, place, is_climbing = height, index, True
    return maxima


def _find_core(
    ordered: np.ndarray, start: int, stop: int, resolution: int, background: float = 0
) -> _Peak:
    """Return the agents from `start` up to `stop` as a peak, with its core.

    The core is the stretch whose count, beyond the density of the `background`, is greatest for
    the root of its width. That is the one that chance would explain least.
    """
    tried = min(stop - start, _CORE_ENDS)
    ends = start + np.arange(tried) * (stop - start - 1) // max(1, tried - 1)
    opinions = ordered[ends]
    counts, widths = ends - ends[:, None] + 1, opinions - opinions[:, None]
    excess = np.maximum(counts - background * widths - _BUNCH_BY_CHANCE, counts / 100)
    scores = np.where(counts > 0, excess / np.sqrt(np.maximum(widths, resolution)), 0)
    first, last = divmod(int(np.argmax(scores)), tried)
    return _Peak(start, stop, ordered[ends[first] : ends[last] + 1])


def _examine_valleys(ordered: np.ndarray, peaks: list[_Peak], limits: PeakLimits) -> _Valleys:
    """Compare the density between each two neighbouring peaks with that at the peaks.

    Five equal bins are counted, the outer two centred on the peaks. The emptiest inner one is the
    valley's bottom.
    """
    medians = np.array([peak.median for peak in peaks])
    distance = np.maximum(np.diff(medians), 1)
    edges = medians[:-1] + np.arange(-1, 10, 2)[:, None] * distance // 8
    counts = np.diff(np.searchsorted(ordered, edges), axis=0)
    top, bottom = np.minimum(counts[0], counts[-1]), counts[1:-1].min(axis=0)
    is_far = distance >= limits.near
    is_deep = bottom <= top * np.where(is_far, _FAR_VALLEY, _NEAR_VALLEY)
    needed = np.where(is_far & (bottom == 0), _LIKELY_DEPTH, _SURE_DEPTH)
    is_sure = np.sqrt(top) - np.sqrt(bottom) >= needed
    separates = is_deep & is_sure & (distance > limits.closest)
    return _Valleys(distance, 4 * bottom / distance, separates)


def _with_tails(ordered: np.ndarray, peak: _Peak, limits: PeakLimits) -> range:
    """Return the indices of a peak's core, and of its tails up to the first wide gap.

    A tail is as long as the core is wide, but from 0.04 to 0.12 in opinion. A gap is wide if it
    exceeds the core's width. Neither length is ever less than `limits.sure_tail`.
    """
    scale, sure_tail = limits.scale, int(limits.sure_tail)
    tail = int(min(max(peak.width, _SHORTEST_TAIL * scale), _LONGEST_TAIL * scale))
    tail, low, high = max(tail, sure_tail), peak.core[0], peak.core[-1]
    first, core, last = np.searchsorted(ordered, [low - tail, low, high + tail + 1])
    first, last = max(first, peak.start), min(last, peak.stop)
    chains = first + split_at_gaps(ordered[first:last], max(peak.width, sure_tail))
    borders = np.append(chains, last)
    after = np.searchsorted(borders, core, "right")
    return range(borders[after - 1], borders[after])


def _add_other_agents(ordered: np.ndarray, clusters: list[range], resolution: int) -> np.ndarray:
    """Return the index at which each cluster begins, once every agent is in one.

    Outside the given `clusters`, a chain that is no wider than the resolution is a cluster. In a
    wider chain, only agents with the very same opinion are together.
    """
    gaps = np.diff(ordered, prepend=ordered[0])
    begins = gaps > resolution
    borders = [0, *(end for agents in clusters for end in (agents.start, agents.stop))]
    begins[[border for border in borders if border < len(ordered)]] = True
    sizes, widths = _sizes_and_widths(ordered, np.flatnonzero(begins))
    begins |= np.repeat(widths > resolution, sizes) & (gaps > 0)
    for agents in clusters:
        begins[agents.start + 1 : agents.stop] = False
    return np.flatnonzero(begins)
