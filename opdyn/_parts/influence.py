"""How one agent pulls another: `code(run, data, i, j, link)` gives weight x pull, and the weight.

Both are rounded to fixed binary places, so their sums are exact in any order.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy import uint32

from opdyn._engine.part import Code, Part, Run
from opdyn._engine.rules import CompiledRule
from opdyn._kernel.crowd import World, difference
from opdyn._kernel.jit import hot
from opdyn._spec.ticks import DIAL


def bounded_confidence() -> Part:
    """The paper's: an agent hears those within its threshold."""
    return Part(_within_reach)


def by_rule(rule: CompiledRule) -> Part:
    return Part(_ask(rule.function, rule.see), rule.parameters, False, (rule.check,))


@hot
def shifted(world: World, own: int, total: float, weight: float, convergence: float) -> int:
    """opinion += convergence * sum(weight * pull) / (1 + sum(weight))"""
    return on_dial(world, own + np.rint(total * (convergence / (1 + weight))))


@hot
def on_dial(world: World, ticks: float) -> Any:
    """A circle wraps, and a line stops at its ends."""
    if world.scale == DIAL:
        return np.int32(ticks - DIAL * np.floor(ticks / DIAL))
    return np.int32(min(max(ticks, 0.0), world.scale))


@hot
def _within_reach(run: Run, data: Any, i: int, j: int, link: Any) -> tuple[Any, Any]:
    delta = difference(run.crowd.ticks[uint32(j)], run.crowd.ticks[uint32(i)])
    near = abs(delta) <= run.people.reach[uint32(i)]  # no branch: it could not be predicted
    if isinstance(link, float):
        return _weighed(delta, link * near)
    return delta * near, np.int64(near)


@functools.cache
def _ask(rule: Code, see: Code) -> Code:
    @hot
    def ask(run: Run, parameters: Any, i: int, j: int, link: Any) -> tuple[float, float]:
        ticks, scale = run.crowd.ticks, run.world.scale
        delta = -difference(ticks[uint32(i)], ticks[uint32(j)]) / scale  # half a turn is +0.5
        pull, weight = rule(see(run, i, i), see(run, j, j), delta, *parameters)
        # A NaN stays one through every sum, so one check an agent finds all bad values.
        return _weighed(np.rint(pull * float(scale)), weight * link if weight >= 0 else math.nan)

    return ask


@hot
def _weighed(pull: float, weight: float) -> tuple[float, float]:
    """Toward zero, so that a mean never leaves the range of its opinions."""
    weight = np.rint(weight * 2.0**32) * 2.0**-32
    return np.trunc(pull * weight * 256) / 256, weight
