"""One agent hears others, and shifts its opinion. Every schedule is made of these."""

import functools
import math
from typing import Any, NamedTuple

from numpy import uint32

from opdyn._engine.part import Code, Part, Run
from opdyn._errors import RuleError
from opdyn._kernel.jit import inline
from opdyn._parts.influence import shifted
from opdyn._parts.spaces.space import Space


class Hearing(NamedTuple):
    influence: Part
    fault: str  # the message for a bad pull or weight; empty if there can be none
    counts: bool  # whether some rule reads `met` or `heard`
    is_plain: bool = False  # the paper's, among alike agents and with no weights: it can be tuned


def hear_all(space: Space, hearing: Hearing) -> Code:
    """`(run, the space's data, the influence's data, i)` to i's sums over all that it meets."""
    return _hear_all(space.others.code, space.weight_of, hearing.influence.code, hearing.counts)


@functools.cache
def _hear_all(others: Code, weight_of: Code, pull: Code, counts: bool) -> Code:
    @inline
    def hear(run: Run, space: Any, influence: Any, i: int) -> tuple[Any, Any]:
        start, end = others(run, space, i)
        total = weight = heard = 0
        for k in range(start, end):
            share, its_weight = pull(run, influence, i, space.near[uint32(k)], weight_of(space, k))
            total, weight, heard = total + share, weight + its_weight, heard + (its_weight > 0)
        if counts:
            run.people.met[i], run.people.heard[i] = end - start, heard
        return total, weight

    return hear


@functools.cache
def shift_one(fault: str) -> Code:
    may_fail = bool(fault)

    @inline
    def shift(run: Run, i: int, total: Any, weight: Any) -> None:
        if may_fail and not math.isfinite(total + weight):
            raise RuleError(fault)
        ticks, at = run.crowd.ticks, uint32(i)
        ticks[at] = shifted(run.world, ticks[at], total, weight, run.people.convergence[at])

    return shift
