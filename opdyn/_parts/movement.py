"""Where agents go. A move is `code(run, data, i, rng)`, and gives the agent's next place."""

import functools
import math
from typing import Any

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._engine.draws import key_for, new_rng
from opdyn._engine.part import Code, Part, Run
from opdyn._engine.rules import CompiledRule
from opdyn._errors import RuleError
from opdyn._kernel.jit import hot
from opdyn._kernel.walk import walk
from opdyn._parts.spaces.network import Neighbours, neighbours
from opdyn._spec.graph import Graph


def all_walk(moves: int, key: uint64) -> Part:
    """The tuned form of the paper's walk, for everyone at once."""
    return Part(_walk_all, (key, moves))


def moving(move: Part, mobility: float, key: uint64) -> Part:
    """One agent moves: `mobility` rounded down times, and by its fraction's chance once more."""
    data = (key, int(mobility), mobility % 1, move.data)
    return move._replace(code=_moving(move.code), data=data)


def the_walk() -> Part:
    return Part(_to_a_distinct_site)


def along_links(graph: Graph) -> Part:
    """Proof needs walkers to reach each other, wherever they are."""
    return Part(_to_a_neighbour, neighbours(graph), proves=graph.is_connected)


def by_rule(name: str, rule: CompiledRule, mixes: bool) -> Part:
    fault = f"movement {name} returned a move that is not two whole numbers"
    return Part(_ask(rule.function, rule.see, fault), rule.parameters, mixes, (rule.check,))


@hot
def _walk_all(run: Run, data: tuple[uint64, int], step: int) -> None:
    key, moves = data
    for k in range(moves):
        walk(run.crowd, run.world, key, step * moves + k)


@functools.cache
def _moving(move: Code) -> Code:
    @hot
    def turn(run: Run, data: Any, step: int, i: int) -> None:
        key, moves, fraction, its_own = data
        crowd, at = run.crowd, uint32(i)
        rng = new_rng(key_for(key, step, crowd.agent[at]))
        for _ in range(moves + (fraction > 0 and rng.random() < fraction)):
            x, y = move(run, its_own, at, rng)
            crowd.x[at], crowd.y[at], crowd.site[at] = x, y, y * run.world.width + x

    return turn


@hot
def _to_a_distinct_site(run: Run, data: Any, i: int, rng: Any) -> tuple[Any, Any]:
    x, y, world = int64(run.crowd.x[i]), int64(run.crowd.y[i]), run.world
    right, left = _ways(x, world.width, world.torus)
    up, down = _ways(y, world.height, world.torus)
    across = right + left
    draw = rng.integers(across + up + down + 1)
    dx = 2 * (draw < right) - (draw < across)
    dy = 2 * (draw < across + up) - (draw < across + up + down) - (draw < across)
    return _wrapped(x + dx, world.width), _wrapped(y + dy, world.height)


@hot
def _ways(place: Any, size: int, torus: bool) -> tuple[Any, Any]:
    """Whether there is another site ahead, and yet another behind."""
    return int64(size > 1 if torus else place < size - 1), int64(size > 2 if torus else place > 0)


@hot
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
    return int64(lists.near[k]) if k < end else node, int64(0)


@functools.cache
def _ask(rule: Code, see: Code, fault: str) -> Code:
    @hot
    def whole(value: Any) -> Any:
        if isinstance(value, float):  # noqa: SIM102 (Numba drops this branch for integers)
            if not (abs(value) < 2.0**53 and value == math.floor(value)):
                raise RuleError(fault)
        return int64(value)

    @hot
    def ask(run: Run, parameters: Any, i: int, rng: Any) -> tuple[Any, Any]:
        crowd, world = run.crowd, run.world
        dx, dy = rule(see(run, i, crowd.agent[i]), rng, *parameters)
        x, y = crowd.x[i] + whole(dx), crowd.y[i] + whole(dy)
        if world.torus:
            return _wrapped(x, world.width), _wrapped(y, world.height)
        inside = (uint64(x) < uint64(world.width)) & (uint64(y) < uint64(world.height))
        return (x, y) if inside else (int64(crowd.x[i]), int64(crowd.y[i]))

    return ask


@hot
def _wrapped(place: Any, size: int) -> Any:
    """Short moves need neither a branch nor a division."""
    place += size * ((place < 0) - np.int64(place >= size))
    return place if uint64(place) < uint64(size) else place % size
