"""Everyone meets everyone."""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from opdyn._engine.part import Part, Run
from opdyn._kernel.jit import inline
from opdyn._parts.spaces.space import Space, constant


class _Twice(NamedTuple):
    near: np.ndarray  # all agents twice over, so that any agent's others lie side by side


def everyone(agents: int) -> Space:
    numbers = constant(np.arange(agents, dtype=np.uint32))
    return Space(Part(_all_others, _Twice(constant(np.tile(numbers, 2)))), numbers, pick=_any_other)


@inline
def _all_others(run: Run, data: _Twice, i: int) -> tuple[int, int]:
    return i + 1, i + len(run.crowd.ticks)


@inline
def _any_other(run: Run, data: _Twice, i: int, bits: uint64) -> int64:
    others = len(run.crowd.ticks) - 1
    j = int64(bits * uint64(others) >> uint64(32))
    return j + (j >= i) if others else int64(-1)
