"""Where walkers go: to a next site, along a network's links, or by a movement rule.

A move is a stage whose `code(state, data, i, rng)` returns agent i's next place, and `moving` makes
a turn of it. Places are floats here, because those wrap without a division and in vector code. A
rule's move that is not two whole numbers gives NaN.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from opdyn._engine.compiling import CompiledRule
from opdyn._engine.rng import new_rng
from opdyn._engine.spaces import neighbour_lists
from opdyn._engine.stages import Compiled, Integer, KernelState, Stage, nonfinite_bits, read_only
from opdyn._kernel.jit import inline
from opdyn._kernel.streams import random_word
from opdyn._kernel.walk import walk
from opdyn._model.graph import Graph


class _TunedWalk(NamedTuple):
    """The data of the tuned walk."""

    key: uint64
    moves: int  # in each step


class _Moving(NamedTuple):
    """The data of a turn in which an agent moves."""

    key: uint64
    mobility: float
    move: object


class _Paths(NamedTuple):
    """A network's neighbour lists, with the weight of staying on each node."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray  # empty if all are 1, and the weights of staying too
    staying: np.ndarray


def tuned_walk(moves: int, key: uint64) -> Stage:
    """Return the stage of a step in which all agents make `moves` moves of the paper's walk."""
    return Stage(_walk_all, _TunedWalk(key, moves))


def moving(move: Stage, mobility: float, key: uint64) -> Stage:
    """Return the turn in which an agent moves `mobility` times, rounded up or down at random."""
    if mobility < 1 and move.code is _move_to_next_site:
        code = _compile_moving(_perhaps_to_next_site, True)
        return Stage(code, _Moving(key, 1.0, mobility))
    code = _compile_moving(move.code, mobility == 1)
    return move._replace(code=code, data=_Moving(key, mobility, move.data))


def to_next_site() -> Stage:
    """Return the paper's move: to one of the distinct sites among the own and the next four."""
    return Stage(_move_to_next_site)


def along_links(graph: Graph) -> Stage:
    """Return the move along a link, drawn by weight. Staying has the node's own weight, or 1."""
    lists = neighbour_lists(graph)
    weights, staying = lists.weights, np.ones(graph.nodes if len(lists.weights) else 0)
    if graph.own_weights is not None:
        staying = graph.own_weights.view()
        if graph.weights is None:
            weights = read_only(np.ones(len(lists.neighbours)))
    paths = _Paths(lists.starts, lists.neighbours, weights, read_only(staying))
    return Stage(_move_along_link, paths)


def by_rule(name: str, rule: CompiledRule) -> Stage:
    """Return the move that a movement rule chooses. A move through a wall is no move."""
    error = f"movement {name} returned a move that is not two whole numbers"
    return Stage(
        _compile_move_by_rule(rule.function, rule.see), rule.parameters, (rule.check,), error
    )


@inline
def _walk_all(state: KernelState, data: _TunedWalk, step: int) -> None:
    """Make one step's moves of the tuned walk."""
    for k in range(data.moves):
        walk(state.agents, state.params, data.key, step * data.moves + k)


@functools.cache
def _compile_moving(move: Compiled, once: bool) -> Compiled:
    """Compile a turn that moves an agent, and returns 0 unless a move gave NaN.

    It makes one move if `once`, or else `mobility` moves, rounded up or down at random. It sets the
    agent's place and site, but leaves the site lists as they were.
    """

    @inline
    def make_moves(state: KernelState, data: _Moving, step: int, i: Integer) -> Integer:
        agents, failed = state.agents, 0
        rng = new_rng(random_word(data.key, step), agents.number[i])
        for _ in range(1 if once else int(np.ceil(data.mobility - rng.random()))):
            x, y = move(state, data.move, i, rng)
            failed |= nonfinite_bits(x + y)
            u, v = int32(x if x > 0 else 0.0), int32(y if y > 0 else 0.0)  # 0 for NaN
            agents.x[i], agents.y[i], agents.site[i] = u, v, v * state.params.width + u
        return failed

    return make_moves


@inline
def _move_to_next_site(
    state: KernelState, data: object, i: Integer, rng: Any
) -> tuple[float, float]:
    """Draw agent i's next place, uniformly from its own site and the distinct ones beside it."""
    x, y, params = float(state.agents.x[i]), float(state.agents.y[i]), state.params
    right, left = _open_directions(x, params.width, params.torus)
    up, down = _open_directions(y, params.height, params.torus)
    across, moves = right + left, right + left + up + down
    draw = rng.random() * (moves + 1)
    dx = 1.0 if draw < right else -1.0 if draw < across else 0.0
    dy = 0.0 if draw < across else 1.0 if draw < across + up else -1.0 if draw < moves else 0.0
    return _wrapped(x + dx, params.width), _wrapped(y + dy, params.height)


@inline
def _perhaps_to_next_site(
    state: KernelState, chance: float, i: Integer, rng: Any
) -> tuple[float, float]:
    """Draw whether agent i moves, and return its next place.

    The move is drawn in any case, since a loop without a branch becomes vector code.
    """
    moves = chance > rng.random()
    x, y = _move_to_next_site(state, 0, i, rng)
    return x if moves else float(state.agents.x[i]), y if moves else float(state.agents.y[i])


@inline
def _open_directions(place: float, size: int, torus: bool) -> tuple[float, float]:
    """Return 1 or 0 for whether an axis has another site ahead, and a different one behind."""
    ahead, behind = (size > 1, size > 2) if torus else (place < size - 1, place > 0)
    return 1.0 * ahead, 1.0 * behind


@inline
def _move_along_link(
    state: KernelState, paths: _Paths, i: Integer, rng: Any
) -> tuple[float, float]:
    """Draw agent i's next node, by weight, from its own and its neighbours. Return (node, 0)."""
    node = int64(state.agents.x[i])
    k, end = int64(paths.starts[node]), int64(paths.starts[node + 1])
    if len(paths.weights):
        draw = rng.random() * (paths.staying[node] + paths.weights[k:end].sum())
        while k < end and draw >= paths.weights[k]:
            draw, k = draw - paths.weights[k], k + 1
    else:
        k += rng.integers(end - k + 1)
    return float(paths.neighbours[k]) if k < end else float(node), 0.0


@functools.cache
def _compile_move_by_rule(rule: Compiled, see: Compiled) -> Compiled:
    """Compile a move that returns an agent's place plus a movement rule's (dx, dy).

    A torus wraps, and a move through a wall gives the old place. A dx or dy that is not whole, or
    is 2**48 or more in size, gives NaN.
    """

    @inline
    def move_by_rule(
        state: KernelState, parameters: tuple[float, ...], i: Integer, rng: Any
    ) -> tuple[float, float]:
        agents, params = state.agents, state.params
        dx, dy = rule(see(state, i, agents.number[i]), rng, *parameters)
        x, y = agents.x[i] + _whole_or_nan(1.0 * dx), agents.y[i] + _whole_or_nan(1.0 * dy)
        if params.torus:
            return _wrapped(x, params.width), _wrapped(y, params.height)
        outside = (x < 0) | (x >= params.width) | (y < 0) | (y >= params.height)
        stays = outside & (not math.isnan(x + y))
        return (float(agents.x[i]), float(agents.y[i])) if stays else (x, y)

    return move_by_rule


@inline
def _whole_or_nan(move: float) -> float:
    """Return `move` if it is whole and below 2**48 in size, so that it wraps exactly, or NaN."""
    return move if (move == np.floor(move)) & (abs(move) < 2.0**48) else math.nan


@inline
def _wrapped(place: float, size: int) -> float:
    """Return `place % size` for a whole number, without a division."""
    return place - size * np.floor((place + 0.5) * (1 / size))
