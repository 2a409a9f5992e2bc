"""Acquaintances: linked agents hear each other anywhere, and links follow opinion."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opdyn._kernel.crowd import DIAL, Crowd, World, difference
from opdyn._kernel.hearing import NOBODY, Hearing, hear
from opdyn._kernel.jit import hot, in_place
from opdyn._kernel.streams import uniform, word
from opdyn._models import reference as paper
from opdyn._models.randomness import Streams
from opdyn._models.simulation import Simulation
from opdyn._models.variants.networks import draw_links
from opdyn._models.variants.radius import moves_between
from opdyn._models.variants.variant import Variant
from opdyn._spec.model import Model
from opdyn._spec.state import State


def reference(model: Model, state: State, known: list[set[int]], i: int, degree: int) -> None:
    """Agent i's turn to rewire `known`. Ties go to the lowest number."""

    def distance(j: int) -> float:
        return abs(paper.difference(model, state.opinion[j], state.opinion[i]))

    strangers = [j for j in paper.site_mates(state, i) if j != i and j not in known[i]]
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


class _Network(NamedTuple):
    known: np.ndarray  # agent i knows known[i, :degree[i]]
    degree: np.ndarray
    lacking: np.ndarray  # one number: the links still to gain


class Acquainted(Variant):
    proof_holds = True  # a link carries no opinion from beyond the threshold

    def __init__(self, simulation: Simulation, hearing: Hearing, streams: Streams) -> None:
        super().__init__(simulation, hearing, streams)
        links, settings = simulation.start.links, self.model.acquaintances
        assert links is not None and settings is not None
        self._chance, self._key = settings.rewiring, streams.key("rewiring")
        agents, most = len(self.crowd.x), np.bincount(links.ravel(), minlength=1).max()
        known, degree = np.zeros((agents, most + 1), np.int32), np.zeros(agents, np.int32)
        self._network = _Network(
            known, degree, np.array([settings.degree * agents // 2 - len(links)])
        )
        _link_all(self._network, links)

    @staticmethod
    def prepare(model: Model, start: State, streams: Streams) -> State:
        if model.acquaintances is None or start.links is not None:
            return start
        return replace(start, links=draw_links(model.acquaintances, len(start), streams))

    @staticmethod
    def applies(model: Model, start: State) -> bool:
        if model.acquaintances is None or start.links is None:
            return False
        return len(start.links) > 0 or model.acquaintances.rewiring * model.acquaintances.degree > 0

    def listen(self) -> None:
        _hear_links(self.crowd, self.world, self.hearing, self._network, self.model.radius)

    def act(self, step: int) -> None:
        settings = (self._chance, self._key, step)
        i = 0
        while (i := _rewire(self.crowd, self.hearing, self._network, i, *settings)) != NOBODY:
            known = self._network.known
            self._network = self._network._replace(known=np.hstack([known, np.zeros_like(known)]))

    def report(self, state: State) -> State:
        known, degree, _ = self._network
        agent, place = np.nonzero(np.arange(known.shape[1]) < degree[:, None])
        return replace(state, links=np.column_stack([agent, known[agent, place]]))


@in_place
def _hear_links(
    crowd: Crowd, world: World, hearing: Hearing, network: _Network, radius: int
) -> None:
    for i in range(len(crowd.x)):
        for k in range(network.degree[i]):
            j = network.known[i, k]
            if moves_between(crowd, world, i, j) > radius:  # nearer ones are heard already
                hear(crowd, hearing, i, j)


@in_place
def _rewire(
    crowd: Crowd,
    hearing: Hearing,
    network: _Network,
    first: int,
    chance: float,
    key: np.uint64,
    step: int,
) -> int:
    """Give agents their turns from `first` on. Stops at, and returns, one who needs more room."""
    step_key = word(key, step)
    for i in range(first, len(crowd.x)):
        if uniform(step_key, i) >= chance:
            continue
        new, new_distance = _closest_stranger(crowd, hearing, network, i)
        if new == NOBODY:
            continue
        if max(network.degree[i], network.degree[new]) == network.known.shape[1]:
            return i
        if network.lacking[0] > 0:
            network.lacking[0] -= 1
        else:
            old, old_distance = _most_distant(crowd, network, i)
            if old_distance <= new_distance:
                continue
            _forget(network, i, old)
            _forget(network, old, i)
        _link(network, i, new)
    return NOBODY


@hot
def _closest_stranger(crowd: Crowd, hearing: Hearing, network: _Network, i: int) -> tuple[int, int]:
    best, least, j = NOBODY, DIAL, hearing.first[crowd.site[i]]
    while j != NOBODY:
        distance = abs(difference(crowd.ticks[j], crowd.ticks[i]))
        if j != i and distance < least and _place_of(network, i, j) == NOBODY:
            best, least = j, distance
        j = hearing.following[j]
    return best, least


@hot
def _most_distant(crowd: Crowd, network: _Network, i: int) -> tuple[int, int]:
    worst, most = NOBODY, -1
    for k in range(network.degree[i]):
        j = network.known[i, k]
        distance = abs(difference(crowd.ticks[j], crowd.ticks[i]))
        if distance > most or (distance == most and j < worst):
            worst, most = j, distance
    return worst, most


@hot
def _place_of(network: _Network, i: int, j: int) -> int:
    for k in range(network.degree[i]):
        if network.known[i, k] == j:
            return k
    return NOBODY


@hot
def _forget(network: _Network, i: int, j: int) -> None:
    network.known[i, _place_of(network, i, j)] = network.known[i, network.degree[i] - 1]
    network.degree[i] -= 1


@hot
def _link(network: _Network, i: int, j: int) -> None:
    network.known[i, network.degree[i]], network.known[j, network.degree[j]] = j, i
    network.degree[i] += 1
    network.degree[j] += 1


@in_place
def _link_all(network: _Network, links: np.ndarray) -> None:
    for k in range(len(links)):
        _link(network, links[k, 0], links[k, 1])
