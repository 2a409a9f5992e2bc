"""Acquaintances: linked walkers hear each other anywhere, and links follow opinion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from opdyn._engine.part import NOBODY, Part, Run
from opdyn._kernel.crowd import Crowd, difference
from opdyn._kernel.jit import hot, in_place
from opdyn._kernel.streams import uniform, word
from opdyn._parts.randomness import Streams
from opdyn._parts.spaces.space import Space
from opdyn._parts.spaces.walkers import Nearby, Sites, moves_between, within_radius
from opdyn._spec.population import Acquaintances
from opdyn._spec.ticks import DIAL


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
    """Link k has the ends 2k and 2k + 1. Each agent has a chain of the ends that lead from it."""

    first: np.ndarray
    following: np.ndarray
    leads_to: np.ndarray  # with room for all the links that there will be
    used: np.ndarray  # one number

    def links(self) -> np.ndarray:
        return self.leads_to[: 2 * self.used[0]].reshape(-1, 2)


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
    ends = np.zeros(2 * max(len(links), settings.degree * agents // 2), np.int32)
    ties = Ties(np.full(agents, NOBODY, np.int32), ends, ends.copy(), np.array([len(links)]))
    _link_all(ties, links)
    return ties


def acquainted(walkers: Space, ties: Ties) -> Space:
    """A link carries no opinion from beyond the threshold, so the proof still holds."""
    nearby = walkers.others.data
    return walkers._replace(others=Part(_nearby_or_known, _Circle(nearby.near, nearby, ties)))


def rewiring(settings: Acquaintances, ties: Ties, sites: Sites, key: uint64) -> Part:
    return Part(_rewire, (ties, sites, settings.rewiring, key))


@hot
def _nearby_or_known(run: Run, circle: _Circle, i: int) -> tuple[int, int]:
    ties, (_, count) = circle.ties, within_radius(run, circle.nearby, i)
    end = ties.first[i]
    while end != NOBODY:
        j = circle.near[uint32(count)] = ties.leads_to[uint32(end)]
        count += moves_between(run.crowd, run.world, i, j) > circle.nearby.radius  # or met already
        end = ties.following[uint32(end)]
    return 0, count


@hot
def _rewire(run: Run, data: tuple[Ties, Sites, float, uint64], step: int, agent: int) -> None:
    (ties, sites, chance, key), i = data, int(np.int64(agent))
    if uniform(word(key, step), i) >= chance:
        return
    new, new_distance = _closest_stranger(run.crowd, sites, ties, i)
    if new == NOBODY:
        return
    if 2 * ties.used[0] < len(ties.leads_to):
        _link(ties, ties.used[0], i, new)
        ties.used[0] += 1
        return
    end, old_distance = _most_distant(run.crowd, ties, i)
    if old_distance > new_distance:
        _unchain(ties, ties.leads_to[end], end ^ 1)
        _unchain(ties, i, end)
        _link(ties, end // 2, i, new)


@hot
def _closest_stranger(crowd: Crowd, sites: Sites, ties: Ties, i: int) -> tuple[int, int]:
    best, least, j = NOBODY, DIAL, sites.first[crowd.site[i]]
    while j != NOBODY:
        distance = abs(difference(crowd.ticks[j], crowd.ticks[i]))
        if j != i and (distance, j) < (least, best) and not _knows(ties, i, j):
            best, least = j, distance
        j = sites.following[j]
    return best, least


@hot
def _most_distant(crowd: Crowd, ties: Ties, i: int) -> tuple[int, int]:
    """The end that leads to that acquaintance, and its distance."""
    found, worst, most, end = NOBODY, NOBODY, -1, ties.first[i]
    while end != NOBODY:
        j = ties.leads_to[end]
        distance = abs(difference(crowd.ticks[j], crowd.ticks[i]))
        if distance > most or (distance == most and j < worst):
            found, worst, most = end, j, distance
        end = ties.following[end]
    return found, most


@hot
def _knows(ties: Ties, i: int, j: int) -> bool:
    end = ties.first[i]
    while end != NOBODY and ties.leads_to[end] != j:
        end = ties.following[end]
    return bool(end != NOBODY)


@hot
def _unchain(ties: Ties, i: int, end: int) -> None:
    if ties.first[i] == end:
        ties.first[i] = ties.following[end]
        return
    before = ties.first[i]
    while ties.following[before] != end:
        before = ties.following[before]
    ties.following[before] = ties.following[end]


@hot
def _link(ties: Ties, link: int, i: int, j: int) -> None:
    ties.leads_to[2 * link], ties.leads_to[2 * link + 1] = j, i
    ties.following[2 * link], ties.first[i] = ties.first[i], 2 * link
    ties.following[2 * link + 1], ties.first[j] = ties.first[j], 2 * link + 1


@in_place
def _link_all(ties: Ties, links: np.ndarray) -> None:
    for k in range(len(links)):
        _link(ties, k, links[k, 0], links[k, 1])
