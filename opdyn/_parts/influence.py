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
from opdyn._kernel.arrays import KernelParameters, difference, updated_opinion
from opdyn._kernel.jit import inline
from opdyn._kernel.simd import opaque
from opdyn._model.ticks import DIAL

_PULL_PLACES, _WEIGHT_PLACES = 8, 32


def bounded_confidence() -> Part:
    """The paper's: an agent hears those within its threshold."""
    return Part(_within_reach)


def by_rule(rule: CompiledRule) -> Part:
    return Part(_ask(rule.function, rule.see, rule.scale), rule.parameters, False, (rule.check,))


@inline
def shifted(world: KernelParameters, own: int, total: Any, weight: Any, convergence: float) -> Any:
    """opinion += convergence * sum(weight * pull) / (1 + sum(weight))"""
    if isinstance(total, float):
        return moved(world.scale, own, total * (convergence / (1 + weight)))
    return updated_opinion(own, total, 1 + weight, convergence)  # a mean of opinions needs no edges


@inline
def moved(scale: int, own: int, change: float) -> Any:
    """By a number of ticks, rounded. A circle wraps, and a line stops at its ends."""
    if scale == DIAL:
        return (own + _low_word(change)) & (DIAL - 1)
    return min(max(np.int32(own + _low_word(min(max(change, -DIAL), DIAL))), 0), np.int32(scale))


@inline
def flaws(value: float) -> Any:
    """Zero if it is finite. Unlike a comparison, `|` gathers these cheaply in vector code."""
    return np.float64(value - value).view(np.int64)


@inline
def _low_word(value: float) -> Any:
    """That of a double near 2**52 is the nearest integer, which spares a slow conversion."""
    return np.int32(np.float64(value + 1.5 * 2.0**52).view(np.int64))


@inline
def _within_reach(run: Run, data: Any, i: int, j: int, link: Any) -> tuple[Any, Any]:
    ticks, reach = run.crowd.ticks, run.people.reach[uint32(i)]
    # Counted from the lowest opinion in reach, one comparison tests both sides.
    above = (ticks[uint32(j)] + (reach - ticks[uint32(i)])) & (DIAL - 1)
    near = opaque((above - 2 * reach - 1) >> 63)  # all ones, or 0
    delta = (above - reach) & near
    if isinstance(link, float):
        weight = _rounded(link * -near, _WEIGHT_PLACES)
        # Toward zero, so that a mean never leaves the range of its opinions.
        return np.trunc(delta * weight * 2.0**_PULL_PLACES) / 2.0**_PULL_PLACES, weight
    return delta, -near


@functools.cache
def _ask(rule: Code, see: Code, scale: int) -> Code:
    @inline
    def ask(run: Run, parameters: Any, i: int, j: int, link: Any) -> tuple[float, float]:
        ticks = run.crowd.ticks
        delta = -difference(ticks[uint32(i)], ticks[uint32(j)]) / scale  # half a turn is +0.5
        pull, weight = rule(see(run, i, i), see(run, j, j), delta, *parameters)
        # A NaN stays one through every sum, so one check an agent finds all bad values.
        weight = _rounded(weight * link if weight >= 0 else math.nan, _WEIGHT_PLACES)
        return _rounded(pull * weight * scale, _PULL_PLACES), weight

    return ask


@inline
def _rounded(value: float, places: int) -> float:
    """Beside a large enough number, the lower binary places drop off."""
    large = 1.5 * (1 << 52 - places)
    return value + large - large
