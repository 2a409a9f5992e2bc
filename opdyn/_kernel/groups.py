"""The opinion rule on sites of any occupancy: put each site's agents side by side, then sum."""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint32

from opdyn._kernel.crowd import Crowd, Rules, difference, pulled
from opdyn._kernel.jit import hot


class Groups(NamedTuple):
    """Working space, all uint32. `tally` has a place for each site, and is zero between uses."""

    tally: np.ndarray
    sites: np.ndarray
    member: np.ndarray
    ticks: np.ndarray


def make_groups(agents: int, sites: int) -> Groups:
    return Groups(*(np.zeros(size, uint32) for size in (sites, agents + 1, agents, agents)))


@hot
def pull_in_groups(crowd: Crowd, rules: Rules, members: np.ndarray, groups: Groups) -> None:
    """Update `members`, which lists whole sites' worth of agents."""
    start = uint32(0)
    for site in groups.sites[: _group_by_site(crowd, members, groups)]:
        end, groups.tally[site] = groups.tally[site], 0
        _pull_one_site(crowd.ticks, groups.member[start:end], groups.ticks[start:end], rules)
        start = end


@hot
def _group_by_site(crowd: Crowd, members: np.ndarray, groups: Groups) -> int:
    """A counting sort over the sites in use. Returns their number; `tally` says where each ends."""
    tally, used = groups.tally, uint32(0)
    for i in members:
        site = crowd.site[i]
        groups.sites[used] = site
        used = uint32(used + (tally[site] == 0))
        tally[site] += 1
    start = uint32(0)
    for site in groups.sites[:used]:
        tally[site], start = start, uint32(start + tally[site])
    for i in members:
        place = tally[crowd.site[i]]
        tally[crowd.site[i]] = place + 1
        groups.member[place], groups.ticks[place] = i, crowd.ticks[i]
    return used  # type: ignore[return-value]


@hot
def _pull_one_site(ticks: np.ndarray, member: np.ndarray, old: np.ndarray, rules: Rules) -> None:
    size, low, high, total = len(old), int32(0), int32(0), np.int64(0)
    for k in range(size):
        offset = int32(difference(old[k], old[0]))
        low, high, total = min(low, offset), max(high, offset), total + offset
    if high - low <= rules.reach:
        # All hear all, so one sum serves them: a crowd does not cost its square.
        for k in range(size):
            own_total = total - size * difference(old[k], old[0])
            ticks[member[k]] = pulled(old[k], own_total, size, rules.convergence)
        return
    for k in range(size):
        total, heard = np.int64(0), 0
        for j in range(size):
            delta = difference(old[j], old[k])
            near = abs(delta) <= rules.reach
            total, heard = total + delta * near, heard + near
        ticks[member[k]] = pulled(old[k], total, heard, rules.convergence)
