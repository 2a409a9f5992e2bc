"""An agent's turn in a model that is not in fixed point: its update or influence, noise, actions.

The functions `by_...` build a `Meeting`, and those called `with_...` make of it the stage that a
schedule calls.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy import int64, uint64

from opdyn._engine.compiling import CompiledRule
from opdyn._engine.float_state import (
    CONVERGENCE,
    THRESHOLD,
    FloatState,
    OutOfRange,
    opinion_of,
    set_component,
    settle,
    shortest,
)
from opdyn._engine.handles import (
    Layout,
    World,
    as_constant,
    constructor,
    new_agent,
    new_agents,
    pointer_to,
)
from opdyn._engine.rng import new_rng, new_turn_rng
from opdyn._engine.stages import NOBODY, Compiled, Integer, Stage
from opdyn._engine.world import (
    agent_at,
    component,
    length_of,
    neighbours_of,
    set_opinion,
    weight_at,
)
from opdyn._errors import RuleError
from opdyn._kernel.jit import allocating, inline
from opdyn._kernel.streams import random_word, uniform

# The first two rows of `scratch.vectors` are for sums of pulls.
_DELTA, _SHOWN = 2, 3  # one difference and then its pull; a copy of that difference, for a rule


class Meeting(NamedTuple):
    """What happens when an agent meets its others."""

    stage: Stage  # whose code takes (world, data, me, others)
    culprit: str  # what to blame for a value out of range, such as "update voter"


class _Drawing(NamedTuple):
    """The data of a stage that draws random numbers."""

    key: uint64
    parameters: tuple[float, ...]


# From a meeting to the stage that a schedule calls


def with_all_others(meeting: Meeting, layout: Layout) -> Stage:
    """Return the turn in which an agent meets all whom it can."""
    code = _compile_turn(meeting.stage.code, _new_world(layout), meeting.culprit)
    return meeting.stage._replace(code=code)


def with_one_other(meeting: Meeting, layout: Layout) -> Stage:
    """Return the stage in which an agent meets the one other that `schedules.in_pairs` draws."""
    code = _compile_pair(meeting.stage.code, _new_world(layout), meeting.culprit)
    return meeting.stage._replace(code=code)


def with_everyone_at_once(meeting: Meeting, layout: Layout) -> Stage:
    """Return the stage in which all agents meet their others as those were before the step."""
    turn = with_all_others(meeting, layout)
    return turn._replace(code=_compile_all_at_once(turn.code))


@functools.cache
def _new_world(layout: Layout) -> Compiled:
    """Return the function `(state, step)` that makes the `world` of a turn."""
    return constructor(World, layout)


@functools.cache
def _compile_turn(meet: Compiled, new_world: Compiled, culprit: str) -> Compiled:
    """Compile a turn of agent i with all its others. A value out of range names the `culprit`."""

    @inline
    def turn(state: FloatState, data: object, step: int, i: Integer) -> None:
        world, number = new_world(state, step), int64(i)
        state.scratch.n_used[0] = 0
        me = new_agent(world, number + world._is_synchronous * len(state.everyone), number)
        meet(world, data, me, neighbours_of(world, number))
        if not settle(world):
            raise OutOfRange(culprit)

    return turn


@functools.cache
def _compile_pair(meet: Compiled, new_world: Compiled, culprit: str) -> Compiled:
    """Compile a turn of agent i with agent j. If j is NOBODY, i has no others."""

    @inline
    def pair(state: FloatState, data: object, step: int, i: int, j: int, link: float) -> None:
        if i == NOBODY:
            return
        world, scratch = new_world(state, step), state.scratch
        scratch.n_used[0], scratch.link[0] = 0, link
        partner, weight = pointer_to(state.everyone, j), pointer_to(scratch.link, 0)
        others = new_agents(world, partner, j != NOBODY, weight, world._is_weighted)
        meet(world, data, new_agent(world, i, i), others)
        if not settle(world):
            raise OutOfRange(culprit)

    return pair


@functools.cache
def _compile_all_at_once(turn: Compiled) -> Compiled:
    """Compile a step in which each turn writes to the agent's second row, which then is copied."""

    @inline
    def all_at_once(state: FloatState, data: object, step: int) -> None:
        n_agents = len(state.everyone)
        _copy_rows(state, 0, n_agents)
        for i in range(n_agents):
            turn(state, data, step, i)
        _copy_rows(state, n_agents, 0)

    return all_at_once


@inline
def _copy_rows(state: FloatState, source: int, target: int) -> None:
    """Copy all agents' opinions and other values from one half of their arrays to the other."""
    _copy_half(state.opinion, source, target)
    _copy_half(state.table, source, target)


@inline
def _copy_half(array: np.ndarray, source: int, target: int) -> None:
    """Copy half of an array's rows, from the row `source` on, to those from `target` on."""
    old = pointer_to(array, source * array.shape[1])
    new = pointer_to(array, target * array.shape[1])
    for k in range(array.size // 2):
        new[k] = old[k]


# Update rules


def by_update(name: str, rule: CompiledRule, key: uint64, counts: bool) -> Meeting:
    """Return the meeting that an update rule carries out. With `counts`, it also sets `met`."""
    code, data = _compile_update(rule.function, counts), _Drawing(key, rule.parameters)
    return Meeting(Stage(code, data, (rule.check,)), f"update {name}")


@functools.cache
def _compile_update(rule: Compiled, counts: bool) -> Compiled:
    """Compile a meeting that calls an update rule, with random numbers of that turn's own."""

    @inline
    def update(world: Any, data: _Drawing, me: Any, others: Any) -> None:
        if counts:
            world._counts[me._number, 0] = others._length
        word = random_word(data.key, world._step)
        rng = new_turn_rng(random_word(word, me._number) if world._is_synchronous else word, 0)
        rule(me, others, world, rng, *data.parameters)

    return update


# Influences: opinion += convergence * sum(weight * pull) / (own weight + sum(weight))


def by_bounded_confidence(mutual: bool) -> Meeting:
    """Return the meeting in which an agent hears those within its threshold.

    If it is `mutual`, the agent has one other, who hears it too.
    """
    return Meeting(Stage(_compile_hearing(_within_threshold, mutual)), "bounded confidence")


def by_influence(name: str, rule: CompiledRule, mutual: bool) -> Meeting:
    """Return the meeting in which an agent hears its others by an influence rule."""
    error = f"influence {name} returned NaN, infinity or a negative weight"
    read = _whole_delta if rule.check.view.has_vectors else _first
    code = _compile_hearing(_compile_pull_by_rule(rule.function, read, error), mutual)
    return Meeting(Stage(code, rule.parameters, (rule.check,)), f"influence {name}")


@inline
def _within_threshold(data: object, me: Any, other: Any, delta: Any) -> float:
    """Return the weight 1 if the Euclidean length of `delta` is within my threshold, or else 0."""
    square = 0.0
    for k in range(me._dimensions):
        square += delta[k] * delta[k]
    return 1.0 * (math.sqrt(square) <= me._table[uint64(me._row), THRESHOLD])


@inline
def _shown(me: Any, delta: Any) -> Any:
    """Return a pointer to a copy of `delta`, since a rule's pull may be a view of it."""
    copy = pointer_to(me._scratch.vectors, _SHOWN * me._dimensions)
    for k in range(me._dimensions):
        copy[k] = delta[k]
    return copy


@inline
def _first(delta: Any, dimensions: int) -> float:
    """Return the number that `delta` points to."""
    return delta[0]


@allocating  # without which Numba returns no array
def _whole_delta(delta: Any, dimensions: int) -> np.ndarray:
    """Return the vector that `delta` points to."""
    return as_constant(numba.carray(delta, dimensions))


@functools.cache
def _compile_pull_by_rule(rule: Compiled, read: Compiled, error: str) -> Compiled:
    """Compile code that asks an influence, puts its pull in `delta`, and returns its weight."""

    @allocating
    def pull_by_rule(parameters: tuple[float, ...], me: Any, other: Any, delta: Any) -> float:
        pull, weight = rule(me, other, read(_shown(me, delta), me._dimensions), *parameters)
        if not 0 <= weight < math.inf:
            raise RuleError(error)
        for k in range(length_of(pull, me._dimensions)):
            delta[k] = component(pull, k)
        return float(weight)

    return pull_by_rule


@functools.cache
def _compile_hearing(pull: Compiled, mutual: bool) -> Compiled:
    """Compile a meeting in which all pulls are summed from the old opinions, and then applied."""

    @inline
    def sum_pulls(data: object, me: Any, others: Any, row: int) -> float:
        vectors, size = me._scratch.vectors, me._dimensions
        total, delta = pointer_to(vectors, row * size), pointer_to(vectors, _DELTA * size)
        own, weights, heard = opinion_of(me), 0.0, 0
        for k in range(size):
            total[k] = 0.0
        for position in range(others._length):
            other = agent_at(others, position)
            its = opinion_of(other)
            for k in range(size):
                delta[k] = shortest(me._wraps, its[k] - own[k])
            weight = pull(data, me, other, delta) * weight_at(others, position)
            for k in range(size):
                total[k] += weight * delta[k]
            weights, heard = weights + weight, heard + (weight > 0)
        me._counts[me._number, 0], me._counts[me._number, 1] = others._length, heard
        return weights

    @inline
    def hear(world: Any, data: object, me: Any, others: Any) -> None:
        weight = sum_pulls(data, me, others, 0)
        if mutual and others._length:
            just_me = pointer_to(world._everyone, me._number)
            back = new_agents(world, just_me, 1, others._link_weights, others._has_weights)
            other = agent_at(others, 0)
            _apply_pulls(other, 1, sum_pulls(data, other, back, 1))
        _apply_pulls(me, 0, weight)

    return hear


@inline
def _apply_pulls(me: Any, row: int, weight: float) -> None:
    """Move an opinion by the weighted pulls in a row of `scratch.vectors`, which weigh `weight`."""
    weight += me._own_weights[me._number] if len(me._own_weights) else 1.0
    if weight > 0:
        factor = me._table[uint64(me._row), CONVERGENCE] / weight
        for k in range(me._dimensions):
            set_component(me, k, opinion_of(me)[k] + factor * me._scratch.vectors[row, k])


# Noise and actions


def noise(chance: float, layout: Layout, key: uint64) -> Stage:
    """Return the turn in which an agent takes a random opinion, as at a start, with this chance."""
    return Stage(_compile_noise(_new_world(layout)), _Drawing(key, (chance,)))


@functools.cache
def _compile_noise(new_world: Compiled) -> Compiled:
    """Compile the turn of noise."""

    @inline
    def apply_noise(state: FloatState, data: _Drawing, step: int, i: Integer) -> None:
        word = random_word(random_word(data.key, step), i)
        if (word >> uint64(11)) * 2.0**-53 < data.parameters[0]:
            me = new_agent(new_world(state, step), i, i)
            for k in range(me._dimensions):
                value = uniform(word, k)
                if me._is_discrete:
                    value = np.floor(value * (state.high + 1))
                elif not (me._wraps or me._clips):
                    value = 2 * value - 1
                set_component(me, k, value)
            settle(me)

    return apply_noise


def by_action(name: str, rule: CompiledRule, key: uint64) -> Stage:
    """Return the turn in which an action rule gives an agent its next opinion."""
    code = _compile_action(rule.function, rule.see, f"action {name}")
    return Stage(code, _Drawing(key, rule.parameters), (rule.check,))


@functools.cache
def _compile_action(rule: Compiled, see: Compiled, culprit: str) -> Compiled:
    """Compile a turn that makes an action rule's result the agent's opinion."""

    @allocating  # so that it frees a vector that the rule returns
    def call(me: Any, rng: Any, step: int, parameters: tuple[float, ...]) -> None:
        set_opinion(me, rule(me, rng, step, *parameters))

    @inline
    def act(state: FloatState, data: _Drawing, step: int, i: Integer) -> None:
        me = see(state, i, i)
        call(me, new_rng(random_word(data.key, step), i), step, data.parameters)
        if not settle(me):
            raise OutOfRange(culprit)

    return act
