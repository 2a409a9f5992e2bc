"""What a meeting does: how one agent pulls another, and how the pulls change an opinion.

An influence, such as the built-in rule `bounded_confidence`, gives a pull and a weight for each
other whom an agent meets. Every schedule then applies the same formula:

    opinion += convergence * sum(weight * pull) / (own weight + sum(weight))

The own weight is 1, unless a network's loops give another. Weights and pulls are rounded to fixed
binary places, so that their sums are exact in any order.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy import uint32

from opdyn._engine.compiling import CompiledRule
from opdyn._engine.spaces import HasNeighbours, Neighbourhood
from opdyn._engine.stages import NOBODY, Compiled, Integer, KernelState, Stage
from opdyn._errors import RuleError
from opdyn._kernel.arrays import difference, updated_opinion
from opdyn._kernel.jit import inline
from opdyn._kernel.simd import opaque
from opdyn._model.graph import Graph
from opdyn._model.opinions import FIXED_ONE

_PULL_PLACES, _WEIGHT_PLACES = 8, 32


class Interaction(NamedTuple):
    """How the agents of one run influence each other."""

    pull: Stage  # code(state, data, i, j, link weight) gives j's weight x pull on i, and weight
    next_opinion: Compiled  # (state, i, the two sums of those) gives i's next opinion
    error: str  # the message for sums that are NaN or infinite; empty if there can be none
    counts: bool  # whether some rule reads `met` or `heard`
    is_plain: bool  # bounded confidence among alike agents, with no weights and no counts


class Hearing(NamedTuple):
    """The data with which an agent hears all whom it meets."""

    space: HasNeighbours
    pull: object


def by_bounded_confidence(graph: Graph | None, counts: bool, alike: bool) -> Interaction:
    """Return the interaction of the built-in rule `bounded_confidence`, in integer arithmetic.

    It gives that rule's bits, except that pulls along weighted links are rounded toward zero, which
    can make a difference of one tick. `graph` is the network whose nodes the agents are, if any.
    `alike` says that all agents have the model's threshold and convergence.
    """
    overflow = "the weights of an agent's links are too large to add up"
    if graph and graph.own_weights is not None:
        return Interaction(Stage(_pull_unrounded), _next_by_own_weight, overflow, counts, False)
    if graph and graph.weights is not None:
        return Interaction(Stage(_pull_within_reach), _next_opinion, overflow, counts, False)
    return Interaction(Stage(_pull_within_reach), _next_opinion, "", counts, alike and not counts)


def by_influence(name: str, rule: CompiledRule, graph: Graph | None, counts: bool) -> Interaction:
    """Return the interaction of an influence rule, on the nodes of `graph` if there is one."""
    if graph and graph.own_weights is not None:
        round_to, next_opinion = _unrounded, _next_by_own_weight
    else:
        round_to, next_opinion = _rounded, _next_opinion
    code = _compile_pull_by_rule(rule.function, rule.see, rule.scale, round_to)
    error = f"influence {name} returned NaN, infinity or a negative weight"
    return Interaction(
        Stage(code, rule.parameters, (rule.check,)), next_opinion, error, counts, False
    )


def summing_pulls(space: Neighbourhood, interaction: Interaction) -> Stage:
    """Return a stage whose `code(state, data, i)` sums the pulls of all whom agent i meets.

    The code returns the sums of weighted pulls and of weights. It sets `met` and `heard` if needed.
    """
    pull = interaction.pull
    code = _compile_sum(space.find, space.weight_of, pull.code, interaction.counts)
    return Stage(code, Hearing(space.data, pull.data), pull.checks)


def updating_one(space: Neighbourhood, interaction: Interaction) -> Stage:
    """Return a stage whose `code(state, data, step, i)` updates agent i from all whom it meets."""
    sums = summing_pulls(space, interaction)
    apply = _compile_apply(interaction.next_opinion, interaction.error)
    return sums._replace(code=_compile_update(sums.code, apply))


def updating_pair(interaction: Interaction, mutual: bool) -> Stage:
    """Return a stage whose `code(state, data, step, i, j, link weight)` lets i hear j.

    If `mutual`, j hears i too. j is NOBODY if i has met nobody.
    """
    pull, apply = interaction.pull, _compile_apply(interaction.next_opinion, interaction.error)
    return pull._replace(code=_compile_meeting(pull.code, apply, mutual, interaction.counts))


@inline
def shifted_opinion(scale: int, own: int, change: float) -> Integer:
    """Return `own + change` in whole ticks. A circle wraps, and a line stops at its ends."""
    if scale == FIXED_ONE:
        return (own + _nearest_int32(change)) & (FIXED_ONE - 1)
    shifted = np.int32(own + _nearest_int32(min(max(change, -FIXED_ONE), FIXED_ONE)))
    return min(max(shifted, 0), np.int32(scale))


@inline
def _nearest_int32(value: float) -> Integer:
    """Round to the nearest int32, modulo 2**32.

    Adding 1.5 * 2**52 leaves the integer in the low bits, which is faster than a conversion.
    """
    return np.int32(np.float64(value + 1.5 * 2.0**52).view(np.int64))


@inline
def _next_opinion(state: KernelState, i: Integer, total: float, weight: Integer) -> Integer:
    """Return agent i's opinion plus `convergence * total / (1 + weight)`, in whole ticks.

    `total` is the sum of weighted pulls. A circle wraps, and a line stops at its ends.
    """
    own, convergence = state.agents.ticks[i], state.columns.convergence[i]
    if isinstance(total, float):
        return shifted_opinion(state.params.scale, own, total * (convergence / (1 + weight)))
    return updated_opinion(own, total, 1 + weight, convergence)  # a mean cannot pass an end


@inline
def _next_by_own_weight(state: KernelState, i: Integer, total: float, weight: float) -> Integer:
    """Return agent i's opinion plus `convergence * total / (own weight + weight)`, in whole ticks.

    A circle wraps, and a line stops at its ends. If all weights are 0, the opinion stays.
    """
    all_weight = state.columns.own_weight[i] + weight
    change = state.columns.convergence[i] * (total / all_weight) if all_weight > 0 else 0.0
    return shifted_opinion(state.params.scale, state.agents.ticks[i], change)


@inline
def _pull_within_reach(
    state: KernelState, data: object, i: Integer, j: Integer, link: float
) -> tuple[float, float]:
    """Return j's weighted pull on i and its weight, or two zeros if j is beyond i's threshold.

    The pull is j's opinion minus i's, in ticks, the shorter way round the circle. An int `link`
    means a weight of 1. A float is the weight, and both results are rounded to fixed binary places.
    """
    ticks, reach = state.agents.ticks, state.columns.reach[uint32(i)]
    # Counted from the lowest opinion in reach, one comparison tests both sides.
    above = (ticks[uint32(j)] + (reach - ticks[uint32(i)])) & (FIXED_ONE - 1)
    near = opaque((above - 2 * reach - 1) >> 63)  # all ones, or 0
    delta = (above - reach) & near
    if isinstance(link, float):
        weight = _rounded(link * -near, _WEIGHT_PLACES)
        # Toward zero, so that a mean never leaves the range of its opinions.
        return np.trunc(delta * weight * 2.0**_PULL_PLACES) / 2.0**_PULL_PLACES, weight
    return delta, -near


@inline
def _pull_unrounded(
    state: KernelState, data: object, i: Integer, j: Integer, link: float
) -> tuple[float, float]:
    """Return j's pull on i in ticks times `link`, and `link`, unrounded; or zeros beyond reach."""
    delta, heard = _pull_within_reach(state, data, i, j, 1)
    return delta * link, heard * link


@inline
def _rounded(value: float, places: int) -> float:
    """Round to so many binary places, by adding a number so large that the rest drop off."""
    large = 1.5 * (1 << 52 - places)
    return value + large - large


@inline
def _unrounded(value: float, places: int) -> float:
    """Return `value` unchanged: the rounding of pulls on networks that have own weights.

    There only the ratios of weights count, so even tiny ones matter. The sums still repeat
    exactly, because a node's neighbours come in a fixed order.
    """
    return value


@functools.cache
def _compile_pull_by_rule(
    rule: Compiled, see: Compiled, scale: int, round_to: Compiled
) -> Compiled:
    """Compile code that asks an influence rule for j's weighted pull on i, and its weight.

    The pull is in ticks. Both are multiplied by the link's weight, and rounded by `round_to`. A
    negative weight makes both NaN.
    """

    @inline
    def pull_by_rule(
        state: KernelState, parameters: tuple[float, ...], i: Integer, j: Integer, link: float
    ) -> tuple[float, float]:
        ticks = state.agents.ticks
        delta = -difference(ticks[uint32(i)], ticks[uint32(j)]) / scale  # half a turn is +0.5
        pull, weight = rule(see(state, i, i), see(state, j, j), delta, *parameters)
        # A NaN stays one through every sum, so one check an agent finds all bad values.
        weight = round_to(weight * link if weight >= 0 else math.nan, _WEIGHT_PLACES)
        return round_to(pull * weight * scale, _PULL_PLACES), weight

    return pull_by_rule


@functools.cache
def _compile_sum(find: Compiled, weight_of: Compiled, pull: Compiled, counts: bool) -> Compiled:
    """Compile code that returns the sums of weighted pulls, in ticks, and of weights on one agent.

    With `counts`, it also stores how many the agent has `met` and `heard` in the columns.
    """

    @inline
    def sum_pulls(state: KernelState, data: Hearing, i: int) -> tuple[float, float]:
        space = data.space
        start, end = find(state, space, i)
        total = weight = heard = 0
        for k in range(start, end):
            j = space.neighbours[uint32(k)]
            its_pull, its_weight = pull(state, data.pull, i, j, weight_of(space, k))
            total, weight, heard = total + its_pull, weight + its_weight, heard + (its_weight > 0)
        if counts:
            state.columns.met[i], state.columns.heard[i] = end - start, heard
        return total, weight

    return sum_pulls


@functools.cache
def _compile_apply(next_opinion: Compiled, error: str) -> Compiled:
    """Compile code that sets one agent's next opinion from its sums of pulls and weights.

    It raises RuleError(`error`) if a sum is NaN or infinite. An empty `error` turns that check off.
    """
    may_fail = bool(error)

    @inline
    def apply_pulls(state: KernelState, i: int, total: float, weight: float) -> None:
        if may_fail and not math.isfinite(total + weight):
            raise RuleError(error)
        state.agents.ticks[uint32(i)] = next_opinion(state, uint32(i), total, weight)

    return apply_pulls


@functools.cache
def _compile_update(sum_pulls: Compiled, apply: Compiled) -> Compiled:
    """Compile code that sums the pulls on one agent, and applies them at once."""

    @inline
    def update(state: KernelState, data: Hearing, step: int, i: int) -> None:
        total, weight = sum_pulls(state, data, i)
        apply(state, i, total, weight)

    return update


@functools.cache
def _compile_meeting(pull: Compiled, apply: Compiled, mutual: bool, counts: bool) -> Compiled:
    """Compile a meeting that changes i's opinion, and j's if `mutual`, both from the old opinions.

    If j is NOBODY, no opinion changes. With `counts`, it also sets `met` and `heard`.
    """

    @inline
    def count(state: KernelState, i: int, met: int, heard: bool) -> None:
        if counts and i != NOBODY:
            state.columns.met[i], state.columns.heard[i] = met, heard

    @inline
    def meet(state: KernelState, data: object, step: int, i: int, j: int, link: float) -> None:
        if j == NOBODY:
            return count(state, i, 0, False)
        total, weight = pull(state, data, i, j, link)
        if mutual:
            its_total, its_weight = pull(state, data, j, i, link)
            apply(state, j, its_total, its_weight)
            count(state, j, 1, its_weight > 0)
        apply(state, i, total, weight)
        return count(state, i, 1, weight > 0)

    return meet
