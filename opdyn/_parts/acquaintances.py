"""Acquaintances: linked walkers hear each other anywhere, and links follow opinion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._engine.part import NOBODY, Part, Run
from opdyn._kernel.branchless import either
from opdyn._kernel.crowd import Crowd, difference
from opdyn._kernel.jit import hot, in_place, loop
from opdyn._kernel.streams import uniform, word
from opdyn._parts.randomness import Streams
from opdyn._parts.spaces.space import Space
from opdyn._parts.spaces.walkers import Nearby, Sites, moves_between, within_radius
from opdyn._spec.population import Acquaintances

_NONE_LEFT = 1 << 62


def reference(
    distance: Callable[[int], float], mates: list[int], known: list[set[int]], i: int, degree: int
) -> None:
    """Agent i's turn to rewire `known`, given its site's agents. Ties go to the lowest number."""
    strangers = [j for j in mates if j != i and j not in known[i]]
    if not strangers:
        return
    new = min(strangers, key=distance)
    if sum(map(len, known)) // 2 >= degree * len(known) // 2:  # the network has all its links
        old = max(sorted(known[i]), key=distance, default=None)
        if old is None or distance(old) <= distance(new):
            return
        known[i].remove(old)
        known[old].remove(i)
    known[i].add(new)
    known[new].add(i)


class Ties(NamedTuple):
    """Link k has the ends 2k and 2k + 1. Each agent has a ring of the ends that lead from it.

    A ring also holds its agent's own place, after those of the ends. So it is never empty, and
    an end goes in or out with no branch.
    """

    following: np.ndarray
    preceding: np.ndarray
    leads_to: np.ndarray  # with room for all the links that there will be
    used: np.ndarray  # one number

    def links(self) -> np.ndarray:
        return self.leads_to[: 2 * self.used[0]].reshape(-1, 2).astype(np.int32)


class _Rewiring(NamedTuple):
    ties: Ties
    sites: Sites
    chance: float
    key: uint64
    in_company: np.ndarray  # working space


class _Circle(NamedTuple):
    near: np.ndarray
    nearby: Nearby
    ties: Ties


def draw_links(settings: Acquaintances, agents: int, streams: Streams) -> np.ndarray:
    """Erdos-Renyi or Watts-Strogatz. A link that is drawn twice counts once."""
    count = agents * settings.degree // 2 if settings.start != "empty" else 0
    if settings.start == "random":
        one = streams.integers("link starts", count, agents)
        shortcut = np.ones(count, bool)
    else:
        one = np.arange(count) % agents
        shortcut = streams.uniform("shortcuts", count) < settings.shortcuts
    along_ring = np.arange(count) // agents
    hop = 1 + np.where(shortcut, streams.integers("link ends", count, agents - 1), along_ring)
    return np.column_stack([one, (one + hop) % agents])


def make_ties(settings: Acquaintances, agents: int, links: np.ndarray) -> Ties:
    ends = np.zeros(2 * max(len(links), settings.degree * agents // 2), uint32)
    rings = np.arange(len(ends) + agents, dtype=uint32)
    ties = Ties(rings, rings.copy(), ends, np.array([len(links)]))
    _link_all(ties, links)
    return ties


def acquainted(walkers: Space, ties: Ties) -> Space:
    """A link carries no opinion from beyond the threshold, so the proof still holds."""
    nearby = walkers.others.data
    return walkers._replace(others=Part(_nearby_or_known, _Circle(nearby.near, nearby, ties)))


def rewiring(chance: float, ties: Ties, sites: Sites, key: uint64) -> Part:
    data = _Rewiring(ties, sites, chance, key, np.zeros_like(sites.listed_at))
    return Part(_rewire, data, for_all=_rewire_all)


@hot
def _nearby_or_known(run: Run, circle: _Circle, i: int) -> tuple[int, int]:
    ties, (_, count) = circle.ties, within_radius(run, circle.nearby, i)
    end = ties.following[_own_place(ties, i)]
    while end != _own_place(ties, i):
        j = circle.near[uint32(count)] = ties.leads_to[end]
        count += moves_between(run.crowd, run.world, i, j) > circle.nearby.radius  # or met already
        end = ties.following[end]
    return 0, count


@loop
def _rewire_all(run: Run, data: _Rewiring, step: int) -> None:
    """Those who are alone have nobody to get to know. Listing the rest first spares a branch."""
    first, following, count = data.sites.first, data.sites.following, uint64(0)
    for i in range(len(following)):
        data.in_company[count] = i
        count += uint64((first[run.crowd.site[i]] != i) | (following[i] != NOBODY))
    for k in range(count):
        _rewire(run, data, step, data.in_company[k])


@hot
def _rewire(run: Run, data: _Rewiring, step: int, agent: int) -> None:
    ties, ticks, i = data.ties, run.crowd.ticks, uint32(agent)
    if data.chance < 1 and uniform(word(data.key, step), agent) >= data.chance:
        return
    # The closest on the site is usually a stranger, so one way round the ring is enough.
    closest = -1
    while True:
        closest = _closest_beyond(closest, run.crowd, data.sites, i)
        if closest == _NONE_LEFT:
            return
        new = uint32(closest)
        end, distance, is_known = _look_round(ticks, ties, i, new)
        if not is_known:
            break
    if 2 * ties.used[0] < len(ties.leads_to):
        _link(ties, ties.used[0], i, new)
        ties.used[0] += 1
    elif distance > closest >> 32:
        _take_out(ties, uint32(end))
        _take_out(ties, uint32(end ^ 1))
        _link(ties, end >> 1, i, new)


@hot
def _closest_beyond(last: int, crowd: Crowd, sites: Sites, i: Any) -> int:
    """Site mates rank by `distance << 32 | number`. This is the next rank after `last`."""
    least, j = _NONE_LEFT, sites.first[crowd.site[i]]
    while j != NOBODY:
        rank = abs(difference(crowd.ticks[uint32(j)], crowd.ticks[i])) << 32 | j
        least = either((j != i) & (last < rank) & (rank < least), rank, least)
        j = sites.following[uint32(j)]
    return least


@hot
def _look_round(ticks: np.ndarray, ties: Ties, i: Any, new: Any) -> tuple[int, int, bool]:
    """The end that leads to i's most distant acquaintance, the distance, and if i knows `new`."""
    found, most, is_known, end = 0, -1, False, ties.following[_own_place(ties, i)]
    while end != _own_place(ties, i):
        j = ties.leads_to[end]
        rank = abs(difference(ticks[j], ticks[i])) << 32 | int64(uint32(~j))
        found, most = either(rank > most, int64(end), found), either(rank > most, rank, most)
        is_known, end = is_known | (j == new), ties.following[end]
    return found, most >> 32, is_known


@hot
def _own_place(ties: Ties, i: Any) -> Any:
    return uint32(len(ties.leads_to) + i)


@hot
def _link(ties: Ties, link: int, i: Any, j: Any) -> None:
    _put_in(ties, uint32(2 * link), i, j)
    _put_in(ties, uint32(2 * link + 1), j, i)


@hot
def _put_in(ties: Ties, end: Any, i: Any, j: Any) -> None:
    place = _own_place(ties, i)
    after = ties.following[place]
    ties.leads_to[end], ties.preceding[end], ties.following[end] = j, place, after
    ties.following[place] = ties.preceding[after] = end


@hot
def _take_out(ties: Ties, end: Any) -> None:
    before, after = ties.preceding[end], ties.following[end]
    ties.following[before], ties.preceding[after] = after, before


@in_place
def _link_all(ties: Ties, links: np.ndarray) -> None:
    for k in range(len(links)):
        _link(ties, k, links[k, 0], links[k, 1])
