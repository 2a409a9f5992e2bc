"""Stages: the pieces of a step, each compiled code with its data, and the ways to join them.

A stage of a whole step is called as `code(state, data, step)`, and a stage of one agent's turn as
`code(state, data, step, i)`. Closures join stages, and Numba inlines them into one loop.

Three habits keep that loop fast. Numbers go in `data` and not in the closure, so that a sweep
compiles once. Functions that make closures are cached, so that equal models share their code. An
index is unsigned where it can be, since Numba then skips the test for a negative one.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import uint64

from opdyn._errors import RuleError
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import inline, noinline

if TYPE_CHECKING:
    from opdyn._engine.compiling import RuleCheck

NOBODY = -1  # in place of an agent's index
Compiled = Callable[..., Any]  # a function that only compiled code can call
Integer = Any  # signed or not, and of any width: Numba compiles a function for each


class AgentColumns(NamedTuple):
    """What agents carry besides places and opinions, and what each has heard. By agent number."""

    reach: np.ndarray  # the threshold, in ticks
    convergence: np.ndarray
    own_weight: np.ndarray  # empty unless the network gives its nodes their own weights
    readable: np.ndarray  # a row an agent, of the numbers that rules can read
    total: np.ndarray  # the sum of weight x pull, in ticks
    weight: np.ndarray  # the sum of weights
    met: np.ndarray
    heard: np.ndarray


class KernelState(NamedTuple):
    """The state of a run that all its stages share."""

    agents: AgentArrays
    params: KernelParameters
    columns: AgentColumns


class Stage(NamedTuple):
    """Compiled code, and the data that only this code needs."""

    code: Compiled
    data: Any = 0  # numbers and arrays, in named tuples
    checks: tuple["RuleCheck", ...] = ()  # of its rules, which explain why one does not compile
    error: str = ""  # if set, a turn returns a number, and raises this message unless it is 0
    for_all: Compiled | None = None  # a faster way to give every agent this turn, if there is one


class _Sequence(NamedTuple):
    """The data of two stages that run one after the other."""

    first: object
    second: object


def checks_of(*stages: Stage) -> tuple["RuleCheck", ...]:
    """Collect the checks of several stages, for a stage that calls them."""
    return tuple(check for stage in stages for check in stage.checks)


def in_order(*stages: Stage) -> Stage:
    """Join stages of a step, or stages of a turn, into one that runs them in this order.

    Joining drops `error` and `for_all`, so a turn first goes through `for_one` or `for_everyone`.
    """
    if len(stages) <= 1:
        return stages[0] if stages else Stage(_do_nothing)
    first, rest = stages[0], in_order(*stages[1:])
    code = _compile_sequence(first.code, rest.code)
    return Stage(code, _Sequence(first.data, rest.data), checks_of(first, rest))


def for_everyone(turn: Stage) -> Stage:
    """Make a stage of a step, in which every agent takes this turn."""
    return Stage(turn.for_all or _compile_all_turns(turn.code, turn.error), turn.data, turn.checks)


def for_one(turn: Stage) -> Stage:
    """Make a turn raise its error at once, for a schedule that gives turns one at a time."""
    if not turn.error:
        return turn
    return Stage(_compile_checked_turn(turn.code, turn.error), turn.data, turn.checks)


def read_only(array: np.ndarray) -> np.ndarray:
    """Make an array read-only in place and return it. Runs can share it, and saving skips it."""
    array.flags.writeable = False
    return array


@inline
def nonfinite_bits(value: float) -> Integer:
    """Return 0 if `value` is finite. Unlike comparisons, these are cheap to `|` in vector code."""
    return np.float64(value - value).view(np.int64)


@inline
def _do_nothing(state: KernelState, data: object, *when: int) -> None:
    """Leave the state as it is. This is the code of an empty sequence of stages."""


@functools.cache
def _compile_sequence(first: Compiled, second: Compiled) -> Compiled:
    """Compile code that calls two stages in order, each with its own data."""

    @inline
    def both(state: KernelState, data: _Sequence, *when: int) -> None:
        first(state, data.first, *when)
        second(state, data.second, *when)

    return both


@functools.cache
def _compile_all_turns(turn: Compiled, error: str) -> Compiled:
    """Compile a loop that gives each agent a turn, then raises `error` if any did not return 0.

    An empty `error` turns that check off, for turns that return nothing.
    """
    may_fail = bool(error)

    @noinline
    def all_turns(state: KernelState, data: object, step: int) -> None:
        failed = 0  # checked afterwards, so that the loop can be vector code
        for i in range(len(state.agents.ticks)):
            if may_fail:
                failed |= turn(state, data, step, uint64(i))
            else:
                turn(state, data, step, uint64(i))
        if failed:
            raise RuleError(error)

    return all_turns


@functools.cache
def _compile_checked_turn(turn: Compiled, error: str) -> Compiled:
    """Compile code that gives one agent a turn, and raises `error` unless that returns 0."""

    @inline
    def checked_turn(state: KernelState, data: object, step: int, i: Integer) -> None:
        if turn(state, data, step, i):
            raise RuleError(error)

    return checked_turn
