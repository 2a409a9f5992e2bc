"""A part is compiled code with its data. Parts are joined by closures, which Numba inlines.

A part of a step is called as `code(run, data, step)`, and a part of one agent's turn as
`code(run, data, step, i)`. Numbers go in `data`, so that a sweep compiles once. An index is
unsigned where it can be, since Numba then skips the test for a negative one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from opdyn._errors import RuleError
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import inline, noinline

NOBODY = -1
Code = Callable[..., Any]


class People(NamedTuple):
    """What agents carry, by their numbers, and what each has heard in this step."""

    reach: np.ndarray  # the threshold, in ticks
    convergence: np.ndarray
    table: np.ndarray  # a row an agent: first_opinion, threshold, convergence, then its traits
    total: np.ndarray  # of weight x pull, in ticks
    weight: np.ndarray
    met: np.ndarray
    heard: np.ndarray


class Run(NamedTuple):
    crowd: AgentArrays
    world: KernelParameters
    people: People


class Part(NamedTuple):
    code: Code
    data: Any = 0
    proves: bool = True  # it only averages, or only mixes, so groups out of reach stay apart
    checks: tuple[Callable[[], None], ...] = ()  # called before compiling, for clear errors
    fault: str = ""  # if set, a turn returns a number, and this is the error unless it is 0
    for_all: Code | None = None  # of a turn: a faster way to give everyone theirs, if it has one


def joined(code: Code, *parts: Part) -> Part:
    """A part whose code calls these, and has a tuple of their data."""
    checks = tuple(check for part in parts for check in part.checks)
    return Part(code, tuple(p.data for p in parts), all(p.proves for p in parts), checks)


def in_order(*parts: Part) -> Part:
    if len(parts) <= 1:
        return parts[0] if parts else Part(_nothing)
    rest = in_order(*parts[1:])
    return joined(_one_then_another(parts[0].code, rest.code), parts[0], rest)


def for_everyone(turn: Part) -> Part:
    code = turn.for_all or _each_in_turn(turn.code, turn.fault)
    return turn._replace(code=code, fault="", for_all=None)


def for_one(turn: Part) -> Part:
    return turn._replace(code=_checked(turn.code, turn.fault), fault="") if turn.fault else turn


@inline
def _nothing(run: Run, data: Any, *when: int) -> None:
    pass


@functools.cache
def _one_then_another(first: Code, second: Code) -> Code:
    @inline
    def both(run: Run, data: Any, *when: int) -> None:
        first(run, data[0], *when)
        second(run, data[1], *when)

    return both


@functools.cache
def _each_in_turn(turn: Code, fault: str) -> Code:
    may_fail = bool(fault)

    @noinline
    def everyone(run: Run, data: Any, step: int) -> None:
        flawed = 0  # checked afterwards, so that the loop can be vector code
        for i in range(len(run.crowd.ticks)):
            if may_fail:
                flawed |= turn(run, data, step, uint64(i))
            else:
                turn(run, data, step, uint64(i))
        if flawed:
            raise RuleError(fault)

    return everyone


@functools.cache
def _checked(turn: Code, fault: str) -> Code:
    @inline
    def one(run: Run, data: Any, step: int, i: int) -> None:
        if turn(run, data, step, i):
            raise RuleError(fault)

    return one
