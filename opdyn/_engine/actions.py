"""What happens to an agent's opinion after it has heard others: noise, and action rules.

Noise would be an action rule of four lines, but for its stream of draws, which stored runs pin.
"""

import functools
from typing import NamedTuple

from numpy import uint64

from opdyn._engine.compiling import CompiledRule
from opdyn._engine.interaction import shifted_opinion
from opdyn._engine.rng import new_rng
from opdyn._engine.stages import Compiled, Integer, KernelState, Stage, nonfinite_bits
from opdyn._kernel.jit import inline, noinline
from opdyn._kernel.simd import LANES, lane_bits, load, trailing_zeros
from opdyn._kernel.streams import leading_bits, random_word, uniform


class _Noise(NamedTuple):
    """The data of noise."""

    chance: float
    key: uint64


class _Action(NamedTuple):
    """The data of an action rule."""

    key: uint64
    parameters: tuple[float, ...]


def noise(chance: float, key: uint64) -> Stage:
    """Return the turn in which an agent takes a uniformly random opinion, with this chance."""
    return Stage(_apply_noise, _Noise(chance, key), for_all=_apply_noise_to_all)


def by_rule(name: str, rule: CompiledRule, key: uint64) -> Stage:
    """Return the turn in which an action rule gives an agent its next opinion."""
    code = _compile_action(rule.function, rule.see, rule.scale)
    error = f"action {name} returned NaN or infinity, not an opinion"
    return Stage(code, _Action(key, rule.parameters), (rule.check,), error)


@inline
def _apply_noise(state: KernelState, data: _Noise, step: int, i: Integer) -> None:
    """Give agent i a random opinion if its draw at this step is below the chance."""
    draw, scale = uniform(random_word(data.key, step), state.agents.number[i]), state.params.scale
    if draw < data.chance:
        # Divided by the chance, such a draw is uniform again.
        state.agents.ticks[i] = min(int(draw / data.chance * scale), scale - 1)


@noinline
def _apply_noise_to_all(state: KernelState, data: _Noise, step: int) -> None:
    """Apply noise to all agents. The first bits of their draws rule out most, in vector code."""
    numbers = state.agents.number
    word, highest = random_word(data.key, step), int(min(data.chance * 2**31, 2**31 - 1))
    for i in range(0, len(numbers), LANES):
        candidates = lane_bits(leading_bits(word, load(numbers, i)) <= highest)
        while candidates:
            k = i + trailing_zeros(candidates)
            if k < len(numbers):
                _apply_noise(state, data, step, k)
            candidates &= candidates - 1


@functools.cache
def _compile_action(rule: Compiled, see: Compiled, scale: int) -> Compiled:
    """Compile a turn that makes an action rule's result the agent's opinion, in ticks.

    A circle wraps it, and a line clips it. The turn returns 0 if the result was finite.
    """

    @inline
    def act(state: KernelState, data: _Action, step: int, i: Integer) -> Integer:
        number = state.agents.number[i]
        rng = new_rng(random_word(data.key, step), number)
        opinion = rule(see(state, i, number), rng, step, *data.parameters)
        state.agents.ticks[i] = shifted_opinion(scale, 0, opinion * float(scale))
        return nonfinite_bits(1.0 * opinion)

    return act
