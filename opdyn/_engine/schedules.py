"""Whose turn it is: the compiled form of each family in `opdyn._model.schedules`.

Under a synchronous schedule, all agents add up their pulls, and only then do all change their
opinions. Under the others, a step is the turn of one agent or one pair, and only those then act and
move. These schedules choose the agents, and are handed the stage that updates them.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._engine.acquaintances import EdgeLists
from opdyn._engine.interaction import Interaction, summing_pulls
from opdyn._engine.spaces import (
    HasNeighbours,
    Nearby,
    Neighbourhood,
    SiteLists,
    compile_nearby_pairs,
    compile_site_pairs,
)
from opdyn._engine.stages import (
    NOBODY,
    Compiled,
    Integer,
    KernelState,
    Stage,
    checks_of,
    in_order,
    nonfinite_bits,
    read_only,
)
from opdyn._errors import RuleError
from opdyn._kernel.jit import inline, noinline
from opdyn._kernel.streams import random_word, uniform
from opdyn._model.graph import Graph
from opdyn._model.schedules import OneAtATime

# Everyone at once


class _AllSums(NamedTuple):
    """The data of a pass that adds up the pulls on each agent in turn."""

    sums: object
    order: np.ndarray


class _SitePulls(NamedTuple):
    """The data of a pass over the pairs of agents on each site."""

    sites: SiteLists
    pull: object


class _NearbyPulls(NamedTuple):
    """The data of a pass over the pairs of agents on different sites in reach."""

    nearby: Nearby
    pull: object


class _EdgePulls(NamedTuple):
    """The data of a pass over the links between acquaintances."""

    edges: EdgeLists
    pull: object


def synchronous(space: Neighbourhood, interaction: Interaction) -> Stage:
    """Return the stage in which all agents update at once, in any space."""
    sums = summing_pulls(space, interaction)
    add_up = Stage(_compile_all_sums(sums.code), _AllSums(sums.data, space.order), sums.checks)
    return in_order(add_up, applying_all(interaction))


def synchronous_by_pairs(
    nearby: Nearby, edges: EdgeLists | None, interaction: Interaction
) -> Stage:
    """Return the stage in which all walkers update at once, from a radius or from their links.

    It goes through pairs and not through agents, which is much faster than the general way.
    """
    pull = interaction.pull
    add_pair = _compile_add_pair(pull.code, interaction.counts, interaction.is_plain)
    code = _compile_site_sums(compile_site_pairs(add_pair), interaction.counts)
    stages = [Stage(code, _SitePulls(nearby.sites, pull.data), pull.checks)]
    if nearby.radius:
        code = _compile_nearby_sums(compile_nearby_pairs(add_pair))
        stages.append(Stage(code, _NearbyPulls(nearby, pull.data)))
    if edges:
        stages.append(Stage(_compile_edge_sums(add_pair), _EdgePulls(edges, pull.data)))
    return in_order(*stages, applying_all(interaction))


def applying_all(interaction: Interaction) -> Stage:
    """Return the stage that sets all opinions from the sums in the columns, and zeroes the sums."""
    return Stage(_compile_apply_all(interaction.next_opinion, interaction.error))


@functools.cache
def _compile_all_sums(sum_pulls: Compiled) -> Compiled:
    """Compile a loop that stores each agent's sums of pulls and weights in the columns."""

    @noinline
    def all_sums(state: KernelState, data: _AllSums, step: int) -> None:
        columns = state.columns
        for i in data.order:
            columns.total[i], columns.weight[i] = sum_pulls(state, data.sums, int64(i))

    return all_sums


@functools.cache
def _compile_add_pair(pull: Compiled, counts: bool, is_symmetric: bool) -> Compiled:
    """Compile code that adds two agents' pulls on each other to their sums in the columns.

    With `counts`, it adds to `met` and `heard` too. If `is_symmetric`, the pull on j is taken to be
    minus that on i.
    """

    @inline
    def add(state: KernelState, i: Integer, weighted_pull: float, weight: float) -> None:
        state.columns.total[i] += weighted_pull
        state.columns.weight[i] += weight
        if counts:
            state.columns.met[i] += 1
            state.columns.heard[i] += weight > 0

    @inline
    def add_pair(state: KernelState, data: object, i: Integer, j: Integer) -> None:
        on_i, weight = pull(state, data, i, j, 1)
        on_j, its_weight = (-on_i, weight) if is_symmetric else pull(state, data, j, i, 1)
        add(state, i, on_i, weight)
        add(state, j, on_j, its_weight)

    return add_pair


@functools.cache
def _compile_site_sums(site_pairs: Compiled, counts: bool) -> Compiled:
    """Compile code that adds the pulls between all agents who share a site to the columns' sums.

    With `counts`, it first sets everyone's `met` and `heard` to 0.
    """

    @inline
    def site_sums(state: KernelState, data: _SitePulls, step: int) -> None:
        for i in range(len(state.agents.site) if counts else 0):
            state.columns.met[i] = state.columns.heard[i] = 0
        site_pairs(state, data.sites, data.pull)

    return site_sums


@functools.cache
def _compile_nearby_sums(nearby_pairs: Compiled) -> Compiled:
    """Compile code that adds the pulls between agents on different sites in reach to the sums."""

    @inline
    def nearby_sums(state: KernelState, data: _NearbyPulls, step: int) -> None:
        nearby_pairs(state, data.nearby, data.pull)

    return nearby_sums


@functools.cache
def _compile_edge_sums(add_pair: Compiled) -> Compiled:
    """Compile a loop that adds up the pulls between acquaintances on different sites."""

    @noinline
    def edge_sums(state: KernelState, data: _EdgePulls, step: int) -> None:
        edges = data.edges
        for link in range(edges.n_links[0]):
            i, j = edges.target[uint64(2 * link)], edges.target[uint64(2 * link + 1)]
            if state.agents.site[i] != state.agents.site[j]:  # or they have met already
                add_pair(state, data.pull, i, j)

    return edge_sums


@functools.cache
def _compile_apply_all(next_opinion: Compiled, error: str) -> Compiled:
    """Compile a loop that sets each opinion from its sums of pulls and weights, and zeroes them.

    After all opinions are written, it raises RuleError(`error`) if a sum was NaN or infinite. An
    empty `error` turns that check off.
    """
    may_fail = bool(error)

    @noinline
    def apply_all(state: KernelState, data: object, step: int) -> None:
        ticks, columns, failed = state.agents.ticks, state.columns, 0
        for i in range(len(ticks)):
            total, weight = columns.total[i], columns.weight[i]
            failed |= nonfinite_bits(total + weight)  # checked afterwards, for vector code
            ticks[i] = next_opinion(state, i, total, weight)
            columns.total[i] = columns.weight[i] = 0
        if may_fail and failed:
            raise RuleError(error)

    return apply_all


# One agent at a time


class _AgentTurn(NamedTuple):
    """The data of a step in which one agent has a turn."""

    key: uint64
    update: object
    afterwards: object


def one_at_a_time(schedule: OneAtATime, update: Stage, afterwards: Stage, key: uint64) -> Stage:
    """Return the step in which the schedule's next agent gets `update`, and then `afterwards`."""
    code = _compile_agent_turn(_compile_plain(schedule.next_agent), update.code, afterwards.code)
    return Stage(code, _AgentTurn(key, update.data, afterwards.data), checks_of(update, afterwards))


@functools.cache
def _compile_plain(function: Compiled) -> Compiled:
    """Compile a plain Python function once, however many runs use it."""
    return inline(function)


@functools.cache
def _compile_agent_turn(next_agent: Compiled, update: Compiled, afterwards: Compiled) -> Compiled:
    """Compile a step that chooses one agent, updates it, and lets it act and move."""

    @inline
    def agent_turn(state: KernelState, data: _AgentTurn, step: int) -> None:
        i = int64(next_agent(step, random_word(data.key, step), len(state.agents.ticks)))
        update(state, data.update, step, i)
        afterwards(state, data.afterwards, step, uint64(i))

    return agent_turn


# One pair at a time


class _PairTurn(NamedTuple):
    """The data of a step in which two agents meet."""

    key: uint64
    draw: object
    meet: object
    afterwards: object


class _Links(NamedTuple):
    """A network's links, to draw from."""

    ends: np.ndarray
    weights: np.ndarray  # empty if all are 1


def in_pairs(draw: Stage, meet: Stage, afterwards: Stage, mutual: bool, key: uint64) -> Stage:
    """Return the step in which a drawn pair gets `meet`, and then each of them `afterwards`.

    `draw.code(state, data, key, step)` returns the two agents and the weight of their link. Unless
    meetings are `mutual`, only the first agent acts and moves.
    """
    code = _compile_pair_turn(draw.code, meet.code, afterwards.code, mutual)
    data = _PairTurn(key, draw.data, meet.data, afterwards.data)
    return Stage(code, data, checks_of(meet, afterwards))


def drawing_neighbours(space: Neighbourhood) -> Stage:
    """Return the stage that draws a random agent, and a random one of those whom it meets."""
    pick = space.pick or _compile_pick(space.find)
    return Stage(_compile_draw_neighbours(pick, space.weight_of), space.data)


def drawing_links(graph: Graph, space: Neighbourhood, either_way: bool = False) -> Stage:
    """Return the stage that draws the two ends of a link, uniformly whatever the links' weights.

    They come in the graph's order, unless they may come `either_way`.
    """
    weights = np.zeros(0) if graph.weights is None else graph.weights
    links = _Links(read_only(graph.links.view()), read_only(weights.view()))
    return Stage(_compile_draw_link(space.weight_of, either_way), links)


@functools.cache
def _compile_pair_turn(
    draw: Compiled, meet: Compiled, afterwards: Compiled, mutual: bool
) -> Compiled:
    """Compile a step that calls `draw` for a pair of agents, `meet` for them, and `afterwards`.

    `afterwards` makes an agent act and walk: the first agent, and if `mutual` the second too.
    """

    @inline
    def pair_turn(state: KernelState, data: _PairTurn, step: int) -> None:
        i, j, link = draw(state, data.draw, data.key, step)
        meet(state, data.meet, step, i, j, link)
        for agent in (i, j if mutual else NOBODY):
            if agent != NOBODY:
                afterwards(state, data.afterwards, step, uint64(agent))

    return pair_turn


@functools.cache
def _compile_draw_neighbours(pick: Compiled, weight_of: Compiled) -> Compiled:
    """Compile the draw of an agent and its partner, each from one half of a random word.

    It returns both and their link's weight. The partner is NOBODY if the agent meets no one.
    """

    @inline
    def draw_neighbours(
        state: KernelState, space: HasNeighbours, key: uint64, step: int
    ) -> tuple[int64, int64, float]:
        word = random_word(key, step)
        i = int64((word >> uint64(32)) * uint64(len(state.agents.ticks)) >> uint64(32))
        k = pick(state, space, i, word & uint64(0xFFFFFFFF))
        if k == NOBODY:
            return i, int64(NOBODY), 0
        return i, int64(space.neighbours[uint32(k)]), weight_of(space, k)

    return draw_neighbours


@functools.cache
def _compile_pick(find: Compiled) -> Compiled:
    """Compile code that finds an agent's neighbours, and chooses one by 32 random bits.

    It returns that one's position in the space's array `neighbours`, or NOBODY if there is none.
    """

    @inline
    def pick(state: KernelState, space: HasNeighbours, i: int, bits: uint64) -> int:
        start, end = find(state, space, i)
        return start + int64(bits * uint64(end - start) >> uint64(32)) if end > start else NOBODY

    return pick


@functools.cache
def _compile_draw_link(weight_of: Compiled, either_way: bool) -> Compiled:
    """Compile the draw of a random link's ends, which are NOBODY if there are no links."""

    @inline
    def draw_link(
        state: KernelState, links: _Links, key: uint64, step: int
    ) -> tuple[int64, int64, float]:
        if not len(links.ends):
            return int64(NOBODY), int64(NOBODY), 0
        k = uint32(uniform(key, step) * len(links.ends))
        first = uint32(random_word(key, step) & uint64(either_way))  # a bit that `k` leaves over
        return (
            int64(links.ends[k, first]),
            int64(links.ends[k, uint32(1 - first)]),
            weight_of(links, k),
        )

    return draw_link
