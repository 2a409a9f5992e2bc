"""The opinion update for any number of agents who all meet: a whole population, or one site.

In order of opinion, those whom an agent hears stand side by side, so two prefix sums give their
total, and a step takes linear time. A step keeps that order, but for rounding and the wrap, so a
population seldom needs a full sort.

`update_any_sites` puts each site's agents side by side, and then takes the cheapest of three ways
for each site: one sum for each cluster, if the site has split into a few separated clusters;
comparing all pairs, if it is small; or prefix sums.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32

from opdyn._kernel.arrays import (
    AgentArrays,
    KernelParameters,
    add_if_in_reach,
    empty_sums,
    sum_of_differences,
    updated_opinion,
    updated_opinions,
)
from opdyn._kernel.gather import gather_pairs
from opdyn._kernel.jit import inline, noinline, shared
from opdyn._kernel.simd import (
    LANES,
    Lanes,
    lane_min,
    lane_numbers,
    lane_sum,
    load,
    padded_zeros,
    store,
    unsigned_min,
    where,
    widened,
)
from opdyn._model.opinions import FIXED_ONE

_DIGIT = 8  # bits that a pass of the sort looks at
_BLOCK = 512  # agents whose windows are found at a time, so that these stay in the cache
_FEWEST_FOR_CLUSTERS = 3 * LANES  # on a site
_MOST_FOR_PAIRS = 24 * LANES  # to put more in order is cheaper than to compare them all
_MOST_CLUSTERS = 8
_NOT_UPDATED = -1


class PrefixSums(NamedTuple):
    """Working space for the update by prefix sums."""

    unwrapped: np.ndarray  # the opinions in order, and beyond each end those heard across the wrap
    sums: np.ndarray  # of the unwrapped opinions before each place
    low: np.ndarray  # for a block of agents, the first place that each hears
    high: np.ndarray  # and the place after its last
    buckets: np.ndarray  # of the radix sort


def make_prefix_sums(n_agents: int) -> PrefixSums:
    """Allocate prefix sums for up to `n_agents` opinions."""
    room, low, high = 2 * n_agents + 1, padded_zeros(_BLOCK), padded_zeros(_BLOCK)
    return PrefixSums(
        np.zeros(room, np.int32), np.zeros(room, int64), low, high, np.zeros(257, uint32)
    )


@shared
def update_among_everyone(
    agents: AgentArrays, params: KernelParameters, prefix: PrefixSums, step: int
) -> None:
    """Update all opinions where everyone meets everyone. The agents end up reordered."""
    _sort_and_update(agents.ticks, agents.number, params, prefix)


@noinline
def _sort_and_update(
    opinions: np.ndarray, labels: np.ndarray, params: KernelParameters, prefix: PrefixSums
) -> None:
    """Sort `opinions` and `labels` by opinion, then update each from all in its reach, in place."""
    if not _try_insertion_sort(opinions, labels):
        _radix_sort(opinions, labels, prefix)
    _fill_prefix_sums(opinions, params.reach, prefix)
    below = within = 0
    for start in range(0, len(opinions), _BLOCK):
        ticks = opinions[start : start + _BLOCK]
        below = _count_up_to(ticks, -params.reach - 1, prefix.unwrapped, below, prefix.low)
        within = _count_up_to(ticks, params.reach, prefix.unwrapped, within, prefix.high)
        whole = len(ticks) // LANES * LANES
        for i in range(0, whole, LANES):
            own, n_heard = load(ticks, i), load(prefix.high, i) - load(prefix.low, i)
            totals = _sums_at(prefix, prefix.high, i) - _sums_at(prefix, prefix.low, i)
            totals = totals - widened(n_heard) * widened(own)
            store(ticks, i, updated_opinions(own, totals, n_heard, params.convergence))
        for i in range(whole, len(ticks)):  # what follows these may be another site's
            low, high = uint32(prefix.low[i]), uint32(prefix.high[i])
            heard = int(high) - int(low)
            total = prefix.sums[high] - prefix.sums[low] - heard * ticks[i]
            ticks[i] = updated_opinion(ticks[i], total, heard, params.convergence)


class OwnReaches(NamedTuple):
    """The arrays of `sum_within_own_reach`. The first five are the engine's, by agent number."""

    reach: np.ndarray
    total: np.ndarray
    weight: np.ndarray
    met: np.ndarray
    heard: np.ndarray
    widest: int  # of the reaches
    ordered: np.ndarray  # the opinions, in order
    labels: np.ndarray  # whose they are; kept, as the order changes little in a step
    limits: np.ndarray  # for a block of agents
    prefix: PrefixSums


def make_own_reaches(reach: np.ndarray, *sums: np.ndarray) -> OwnReaches:
    """Allocate the working space of `sum_within_own_reach`, beside the engine's four `sums`."""
    total, weight, met, heard = sums
    labels, limits = np.arange(len(reach), dtype=np.int32), padded_zeros(_BLOCK)
    work = np.zeros_like(labels), labels, limits, make_prefix_sums(len(reach))
    return OwnReaches(reach, total, weight, met, heard, int(reach.max()), *work)


@shared
def sum_within_own_reach(
    agents: AgentArrays, params: KernelParameters, work: OwnReaches, step: int
) -> None:
    """Add up, for each agent, the differences and the number of all others within its own reach."""
    ordered, labels, prefix = work.ordered, work.labels, work.prefix
    for k in range(len(labels)):
        ordered[k] = agents.ticks[uint32(labels[k])]
    if not _try_insertion_sort(ordered, labels):
        _radix_sort(ordered, labels, prefix)
    unwrapped = prefix.unwrapped[: _fill_prefix_sums(ordered, work.widest, prefix)]
    for start in range(0, len(labels), _BLOCK):
        ticks, numbers = ordered[start : start + _BLOCK], labels[start : start + _BLOCK]
        limits = work.limits[: len(ticks)]
        for side, counts in ((-1, prefix.low), (1, prefix.high)):
            for k in range(len(ticks)):
                limits[k] = ticks[k] + side * work.reach[uint32(numbers[k])] - (side < 0)
            _count_by_bisection(limits, unwrapped, counts)
        for k in range(len(ticks)):
            i, low, high = uint32(numbers[k]), uint32(prefix.low[k]), uint32(prefix.high[k])
            heard = int(high) - int(low)
            work.total[i] = prefix.sums[high] - prefix.sums[low] - heard * ticks[k]
            work.weight[i], work.heard[i], work.met[i] = heard - 1, heard - 1, len(labels) - 1


@inline
def _count_by_bisection(limits: np.ndarray, ordered: np.ndarray, counts: np.ndarray) -> None:
    """Store in `counts` how many of the `ordered` numbers are at most each limit.

    All searches take each halving together, so that none has to wait for its own last result.
    """
    for k in range(len(limits)):
        counts[k] = 0
    span = len(ordered) + 1
    while span > 1:
        half = span >> 1
        for k in range(len(limits)):
            counts[k] += half * (ordered[uint32(counts[k] + half - 1)] <= limits[k])
        span -= half


@inline
def _sums_at(prefix: PrefixSums, places: np.ndarray, i: int) -> Lanes:
    """Return the prefix sums at the `LANES` places from `places[i]` on, in 64-bit lanes."""
    low, high = gather_pairs(prefix.sums, places, i)
    return widened(high) << 32 | widened(low)


@inline
def _count_up_to(
    ticks: np.ndarray, offset: int, unwrapped: np.ndarray, k: int, counts: np.ndarray
) -> int:
    """Store in `counts`, for each sorted opinion, how many of `unwrapped` are <= it plus `offset`.

    The search begins at index `k`, and the index at which it ends is returned. One pass serves a
    whole vector of agents.
    """
    for i in range(0, len(ticks), LANES):
        limits, highest = load(ticks, i) + offset, ticks[min(i + LANES, len(ticks)) - 1] + offset
        count = (limits & 0) + k
        while unwrapped[uint32(k)] <= highest:
            count, k = count + (unwrapped[uint32(k)] <= limits), k + 1
        store(counts, i, count)
    return k


@inline
def _fill_prefix_sums(ticks: np.ndarray, reach: int, prefix: PrefixSums) -> int:
    """Copy the sorted opinions, with those heard across the wrap at each end, and sum them.

    Return how many have been copied.
    """
    n_agents = tail = len(ticks)
    head = 0
    while tail and ticks[tail - 1] - FIXED_ONE >= ticks[0] - reach:
        tail -= 1
    while head < n_agents and ticks[head] + FIXED_ONE <= ticks[-1] + reach:
        head += 1
    k, total = uint32(0), int64(0)
    for part, shift in (
        (ticks[tail:], -FIXED_ONE),
        (ticks[:n_agents], 0),
        (ticks[:head], FIXED_ONE),
    ):
        for opinion in part:
            prefix.unwrapped[k], prefix.sums[k] = opinion + shift, total
            k, total = uint32(k + 1), total + opinion + shift
    prefix.unwrapped[k], prefix.sums[k] = 2**31 - 1, total
    return int(k)


@inline
def _try_insertion_sort(ticks: np.ndarray, labels: np.ndarray) -> bool:
    """Sort opinions and their labels in place, and return True.

    After more than four swaps an opinion on average, it returns False and leaves them part sorted.
    """
    out_of_order = 0
    for i in range(len(ticks) - 1):
        out_of_order += ticks[i] > ticks[uint32(i + 1)]
    swaps_left = 4 * len(ticks)
    for i in range(1, len(ticks) if out_of_order else 0):
        k = i
        while k and ticks[uint32(k - 1)] > ticks[uint32(k)]:
            ticks[k - 1], ticks[k] = ticks[k], ticks[k - 1]
            labels[k - 1], labels[k] = labels[k], labels[k - 1]
            k, swaps_left = k - 1, swaps_left - 1
        if swaps_left < 0:
            return False
    return True


@inline
def _radix_sort(ticks: np.ndarray, labels: np.ndarray, prefix: PrefixSums) -> None:
    """Sort opinions and their labels in place, byte by byte. It overwrites `prefix.unwrapped`."""
    n_agents = len(ticks)
    spare_ticks = prefix.unwrapped[:n_agents]
    spare_labels = prefix.unwrapped[n_agents : 2 * n_agents]
    for shift in (0, 2 * _DIGIT):
        _sort_by_digit(ticks, labels, spare_ticks, spare_labels, prefix.buckets, shift)
        _sort_by_digit(spare_ticks, spare_labels, ticks, labels, prefix.buckets, shift + _DIGIT)


@noinline
def _sort_by_digit(
    ticks: np.ndarray,
    labels: np.ndarray,
    new_ticks: np.ndarray,
    new_labels: np.ndarray,
    starts: np.ndarray,
    shift: int,
) -> None:
    """Copy opinions and labels in order of the byte at bit `shift`: a stable counting sort."""
    for digit in range(len(starts)):
        starts[digit] = 0
    for opinion in ticks:
        starts[uint32((opinion >> shift & 255) + 1)] += 1
    for digit in range(1, len(starts)):
        starts[digit] += starts[digit - 1]
    for i in range(len(ticks)):
        bucket = uint32(ticks[i] >> shift & 255)
        place = starts[bucket]
        starts[bucket], new_ticks[place], new_labels[place] = place + 1, ticks[i], labels[i]


class SiteSort(NamedTuple):
    """Working space in which the agents of each site stand side by side."""

    ends: np.ndarray  # one for each site; zero between uses
    sites: np.ndarray  # those in use
    place: np.ndarray  # of each member, in `old` and `new`
    old: np.ndarray
    new: np.ndarray
    prefix: PrefixSums


def make_site_sort(n_agents: int, n_sites: int) -> SiteSort:
    """Allocate the working space of `update_any_sites`."""
    ends, used, place = (padded_zeros(size, uint32) for size in (n_sites, n_agents + 1, n_agents))
    old, new = padded_zeros(n_agents), padded_zeros(n_agents)
    return SiteSort(ends, used, place, old, new, make_prefix_sums(n_agents))


@noinline
def update_any_sites(
    agents: AgentArrays,
    params: KernelParameters,
    members: np.ndarray,
    sort: SiteSort,
    prefix: PrefixSums | None,
) -> None:
    """Update the agents listed in `members`, which must hold all of a site's agents or none.

    Without `prefix`, it compares all pairs on every site, and the other ways are not compiled.
    """
    start = uint32(0)
    for site in sort.sites[: _group_by_site(agents, members, sort)]:
        end, sort.ends[site] = sort.ends[site], 0
        old, new = sort.old[start:end], sort.new[start:end]
        if prefix is None:
            _update_by_pairs(old, new, params)
        elif len(old) < _FEWEST_FOR_CLUSTERS or not _update_separated_clusters(old, new, params):
            if len(old) <= _MOST_FOR_PAIRS:
                _update_by_pairs(old, new, params)
            else:
                _update_by_prefix_sums(old, new, params, prefix)
        start = end
    for k in range(len(members)):
        agents.ticks[members[k]] = sort.new[sort.place[k]]


@inline
def _group_by_site(agents: AgentArrays, members: np.ndarray, sort: SiteSort) -> int:
    """Copy the members' opinions to `sort.old`, site by site. Return the number of sites in use.

    This is a counting sort. Afterwards `sort.sites` lists those sites, `sort.ends` says where each
    one's opinions end, and `sort.place` where each member's is.
    """
    ends, used = sort.ends, uint32(0)
    for i in members:
        site = agents.site[i]
        before = ends[site]
        ends[site], sort.sites[used] = before + 1, site
        used = uint32(used + (before == 0))
    start = uint32(0)
    for site in sort.sites[:used]:
        ends[site], start = start, uint32(start + ends[site])
    for k in range(len(members)):
        site, ticks = agents.site[members[k]], agents.ticks[members[k]]
        place = ends[site]
        ends[site], sort.place[k], sort.old[place] = place + 1, place, ticks
    return used  # type: ignore[return-value]


@inline
def _update_by_pairs(old: np.ndarray, new: np.ndarray, params: KernelParameters) -> None:
    """Compute one site's `new` opinions from its `old` ones, by comparing every pair.

    The spare lanes write past the end of `new`, where later sites overwrite them.
    """
    for i in range(0, len(old), LANES):
        own = load(old, i)
        sums = empty_sums(own)
        for k in range(len(old)):
            sums = add_if_in_reach(sums, old[k], own, params.reach)
        total = sum_of_differences(sums, params.reach)
        store(new, i, updated_opinions(own, total, sums[2], params.convergence))


@inline
def _update_by_prefix_sums(
    old: np.ndarray, new: np.ndarray, params: KernelParameters, prefix: PrefixSums
) -> None:
    """Compute one site's `new` opinions by sorting its `old` ones, which are overwritten."""
    for k in range(len(new)):
        new[k] = k
    _sort_and_update(old, new, params, prefix)
    spare = prefix.unwrapped
    for k in range(len(new)):
        spare[uint32(new[k])] = old[k]
    for k in range(len(new)):
        new[k] = spare[k]


@noinline
def _update_separated_clusters(old: np.ndarray, new: np.ndarray, params: KernelParameters) -> bool:
    """Compute one site's `new` opinions with one sum for each cluster, and say if that succeeded.

    A cluster is those within half the reach of one opinion, so that they all hear each other. It
    fails, with `new` partly written, if a cluster may be within reach of anyone else, or if there
    are over 8. Up to one vector is written past the end of `new`.
    """
    for i in range(0, len(old), LANES):
        store(new, i, lane_numbers() | _NOT_UPDATED)
    half, remaining, k = params.reach >> 1 & (FIXED_ONE - 1), len(old), np.uint64(0)
    for _ in range(_MOST_CLUSTERS):
        while new[k] != _NOT_UPDATED:
            k += np.uint64(1)
        total, size, gap = _measure_cluster(old, old[k], half)
        if gap <= params.reach:
            return False
        for i in range(0, len(old), LANES):
            own = load(old, i)
            offset, heard = (own - old[k] + half) & (FIXED_ONE - 1), (own & 0) + size
            own_total = total - widened(heard) * widened(offset)
            updated = updated_opinions(own, own_total, heard, params.convergence)
            # Not `where`, which would become a masked store: that is slow on AMD's CPUs.
            store(new, i, load(new, i) & (updated | 0 - (offset > 2 * half)))
        remaining -= size
        if not remaining:
            return True
    return False


@inline
def _measure_cluster(old: np.ndarray, centre: int, half: int) -> tuple[int, int, int]:
    """Return the sum, the size and the isolation of the opinions within `half` of `centre`.

    The sum is of offsets from `centre - half`. The isolation is a lower bound on the distance from
    any of these opinions to any other.
    """
    size = lane_numbers() & 0
    total, nearest, room = widened(size), size + FIXED_ONE, size + half
    for i in range(0, len(old), LANES):
        is_here = lane_numbers() < len(old) - i
        opinions = where(is_here, load(old, i), centre)
        distance = _distance(opinions, centre)
        inside = distance <= half
        offset = (opinions - centre + half) & (FIXED_ONE - 1) & 0 - (inside & is_here)
        total, size = total + widened(offset), size + (inside & is_here)
        # Read without sign, a negative number is huge.
        room = unsigned_min(room, half - distance)
        nearest = unsigned_min(nearest, distance - half - 1)
    return lane_sum(total), lane_sum(size), lane_min(room) + 1 + lane_min(nearest)


@inline
def _distance(opinions: Lanes, centre: int) -> Lanes:
    """Return each opinion's distance from `centre`, the shorter way round the circle."""
    return unsigned_min(
        (opinions - centre) & (FIXED_ONE - 1), (centre - opinions) & (FIXED_ONE - 1)
    )
