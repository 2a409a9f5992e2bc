"""Where agents go. A move is `code(run, data, i, rng)`, and gives the agent's next place.

Places are floats here: those wrap without a division, and in vector code. NaN is a bad move.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy import int32, int64, uint64

from opdyn._engine.draws import new_rng
from opdyn._engine.part import Code, Part, Run
from opdyn._engine.rules import CompiledRule
from opdyn._kernel.jit import inline
from opdyn._kernel.streams import random_word
from opdyn._kernel.walk import walk
from opdyn._model.graph import Graph
from opdyn._parts.influence import flaws
from opdyn._parts.spaces.network import Neighbours, neighbours


def all_walk(moves: int, key: uint64) -> Part:
    """The tuned form of the paper's walk, for everyone at once."""
    return Part(_walk_all, (key, moves), for_all=_walk_all)


def moving(move: Part, mobility: float, key: uint64) -> Part:
    """One agent moves: `mobility` rounded down times, and by its fraction's chance once more."""
    data = (key, mobility, move.data)
    return move._replace(code=_moving(move.code, mobility == 1), data=data)


def the_walk() -> Part:
    return Part(_to_a_distinct_site)


def along_links(graph: Graph) -> Part:
    """Proof needs walkers to reach each other, wherever they are."""
    return Part(_to_a_neighbour, neighbours(graph), proves=graph.is_connected)


def by_rule(name: str, rule: CompiledRule, mixes: bool) -> Part:
    fault = f"movement {name} returned a move that is not two whole numbers"
    return Part(_ask(rule.function, rule.see), rule.parameters, mixes, (rule.check,), fault)


@inline
def _walk_all(run: Run, data: tuple[uint64, int], step: int) -> None:
    key, moves = data
    for k in range(moves):
        walk(run.crowd, run.world, key, step * moves + k)


@functools.cache
def _moving(move: Code, once: bool) -> Code:
    @inline
    def turn(run: Run, data: Any, step: int, i: int) -> Any:
        key, mobility, its_own = data
        crowd, flawed = run.crowd, 0
        rng = new_rng(random_word(key, step), crowd.number[i])
        for _ in range(1 if once else int(np.ceil(mobility - rng.random()))):
            x, y = move(run, its_own, i, rng)
            flawed |= flaws(x + y)
            u, v = int32(x if x > 0 else 0.0), int32(y if y > 0 else 0.0)
            crowd.x[i], crowd.y[i], crowd.site[i] = u, v, v * run.world.width + u
        return flawed

    return turn


@inline
def _to_a_distinct_site(run: Run, data: Any, i: int, rng: Any) -> tuple[float, float]:
    x, y, world = float(run.crowd.x[i]), float(run.crowd.y[i]), run.world
    right, left = _ways(x, world.width, world.torus)
    up, down = _ways(y, world.height, world.torus)
    across, moves = right + left, right + left + up + down
    draw = rng.random() * (moves + 1)
    dx = 1.0 if draw < right else -1.0 if draw < across else 0.0
    dy = 0.0 if draw < across else 1.0 if draw < across + up else -1.0 if draw < moves else 0.0
    return _wrapped(x + dx, world.width), _wrapped(y + dy, world.height)


@inline
def _ways(place: float, size: int, torus: bool) -> tuple[float, float]:
    """Whether there is another site ahead, and yet another behind."""
    ahead, behind = (size > 1, size > 2) if torus else (place < size - 1, place > 0)
    return 1.0 * ahead, 1.0 * behind


@inline
def _to_a_neighbour(run: Run, lists: Neighbours, i: int, rng: Any) -> tuple[Any, Any]:
    """In proportion to the links' weights. Staying has weight 1."""
    node = int64(run.crowd.x[i])
    k, end = int64(lists.starts[node]), int64(lists.starts[node + 1])
    if len(lists.weights):
        draw = rng.random() * (1 + lists.weights[k:end].sum())
        while k < end and draw >= lists.weights[k]:
            draw, k = draw - lists.weights[k], k + 1
    else:
        k += rng.integers(end - k + 1)
    return float(lists.near[k]) if k < end else float(node), 0.0


@functools.cache
def _ask(rule: Code, see: Code) -> Code:
    @inline
    def ask(run: Run, parameters: Any, i: int, rng: Any) -> tuple[float, float]:
        crowd, world = run.crowd, run.world
        dx, dy = rule(see(run, i, crowd.number[i]), rng, *parameters)
        x, y = crowd.x[i] + _whole(1.0 * dx), crowd.y[i] + _whole(1.0 * dy)
        if world.torus:
            return _wrapped(x, world.width), _wrapped(y, world.height)
        outside = (x < 0) | (x >= world.width) | (y < 0) | (y >= world.height)
        stays = outside & (not math.isnan(x + y))
        return (float(crowd.x[i]), float(crowd.y[i])) if stays else (x, y)

    return ask


@inline
def _whole(move: float) -> float:
    return move if (move == np.floor(move)) & (abs(move) < 2.0**48) else math.nan


@inline
def _wrapped(place: float, size: int) -> float:
    return place - size * np.floor((place + 0.5) * (1 / size))
