"""Acquaintances: linked walkers hear each other anywhere, and links follow opinion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64

from opdyn._engine.part import NOBODY, Part, Run
from opdyn._kernel.arrays import AgentArrays, difference
from opdyn._kernel.jit import inline, noinline
from opdyn._kernel.simd import select
from opdyn._kernel.streams import random_word, uniform
from opdyn._model.population import Acquaintances
from opdyn._parts.randomness import Streams
from opdyn._parts.spaces.sites import Sites, each_pair
from opdyn._parts.spaces.space import Space
from opdyn._parts.spaces.walkers import Nearby, moves_between, within_radius
from opdyn._parts.ties import Ties, has_room, link, look_round, own_place, turn_to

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


class _Rewiring(NamedTuple):
    ties: Ties
    sites: Sites
    chance: float
    key: uint64
    closest: np.ndarray  # working space, as is the next
    in_company: np.ndarray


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


def acquainted(walkers: Space, ties: Ties) -> Space:
    """A link carries no opinion from beyond the threshold, so the proof still holds."""
    nearby = walkers.others.data
    return walkers._replace(others=Part(_nearby_or_known, _Circle(nearby.near, nearby, ties)))


def rewiring(chance: float, ties: Ties, sites: Sites, key: uint64) -> Part:
    agents = len(sites.following)
    data = _Rewiring(
        ties, sites, chance, key, np.full(agents, _NONE_LEFT), np.zeros(agents, uint32)
    )
    return Part(_rewire_one, data, for_all=_rewire_all)


@inline
def _nearby_or_known(run: Run, circle: _Circle, i: int) -> tuple[int, int]:
    ties, (_, count) = circle.ties, within_radius(run, circle.nearby, i)
    end = ties.following[own_place(ties, i)]
    while end != own_place(ties, i):
        j = circle.near[uint32(count)] = ties.leads_to[end]
        count += moves_between(run.crowd, run.world, i, j) > circle.nearby.radius  # or met already
        end = ties.following[end]
    return 0, count


@inline
def _rank(crowd: AgentArrays, i: Any, j: Any) -> Any:
    """Of j among i's site mates: by distance, and then by number."""
    return abs(difference(crowd.ticks[j], crowd.ticks[i])) << 32 | j


@inline
def _keep_closest(run: Run, closest: np.ndarray, i: Any, j: Any) -> None:
    of_j = _rank(run.crowd, i, j)
    of_i = of_j - j + i
    closest[i] = select(of_j < closest[i], of_j, closest[i])
    closest[j] = select(of_i < closest[j], of_i, closest[j])


_find_closest = each_pair(_keep_closest)


@noinline
def _rewire_all(run: Run, data: _Rewiring, step: int) -> None:
    """Those who are alone have nobody to get to know. Listing the rest first spares a branch."""
    closest, count = data.closest, uint64(0)
    _find_closest(run, data.sites, closest)
    for i in range(len(closest)):
        data.in_company[count] = i
        count += uint64(closest[i] != _NONE_LEFT)
    for k in range(count):
        agent = data.in_company[k]
        if _is_looking(data, step, agent):
            _rewire(run.crowd, data, agent, closest[agent])
        closest[agent] = _NONE_LEFT


@inline
def _rewire_one(run: Run, data: _Rewiring, step: int, agent: int) -> None:
    if _is_looking(data, step, agent):
        i = uint32(agent)
        _rewire(run.crowd, data, i, _closest_beyond(-1, run.crowd, data.sites, i))


@inline
def _is_looking(data: _Rewiring, step: int, i: Any) -> bool:
    return data.chance >= 1 or uniform(random_word(data.key, step), i) < data.chance


@inline
def _rewire(crowd: AgentArrays, data: _Rewiring, i: Any, closest: int) -> None:
    """Site mates are tried by rank, from `closest` on. That one is usually a stranger."""
    ties = data.ties
    while closest != _NONE_LEFT:
        new = uint32(closest)
        end, distance, is_known = look_round(ties, crowd.ticks, i, new)
        if not has_room(ties) and distance <= closest >> 32:
            break
        if not is_known:
            if has_room(ties):
                link(ties, i, new)
            else:
                turn_to(ties, end, i, new)
            break
        closest = _closest_beyond(closest, crowd, data.sites, i)


@inline
def _closest_beyond(last: int, crowd: AgentArrays, sites: Sites, i: Any) -> int:
    """The next rank after `last`."""
    least, j = _NONE_LEFT, sites.first[crowd.site[i]]
    while j != NOBODY:
        rank = _rank(crowd, i, uint32(j))
        least = select((j != i) & (last < rank) & (rank < least), rank, least)
        j = sites.following[uint32(j)]
    return least
