"""Noise: an agent may take a fresh random opinion.

It would be a rule of four lines, but for the stream of draws that stored runs pin.
"""

from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import uint64

from opdyn._engine.part import Part, Run
from opdyn._kernel.jit import inline, noinline
from opdyn._kernel.simd import LANES, lane_bits, load
from opdyn._kernel.streams import leading_bits, random_word, uniform


def reference(chance: float, opinions: list[float], draws: list[float]) -> list[float]:
    """The opinions after noise, given a uniform draw for each agent."""
    # A draw below `chance`, divided by it, is itself uniform.
    return [
        draw / chance if draw < chance else opinion
        for opinion, draw in zip(opinions, draws, strict=True)
    ]


def noise(chance: float, key: uint64) -> Part:
    return Part(_scramble, (chance, key), proves=False, for_all=_scramble_some)


@noinline
def _scramble_some(run: Run, data: tuple[float, uint64], step: int) -> None:
    """The first bits of their draws rule out most agents, a register at a time."""
    (chance, key), agent = data, run.crowd.number
    step_word, highest = random_word(key, step), int(min(chance * 2**31, 2**31 - 1))
    for i in range(0, len(agent), LANES):
        struck = lane_bits(leading_bits(step_word, load(agent, i)) <= highest)
        while struck:
            k = i + trailing_zeros(struck)
            if k < len(agent):
                _scramble(run, data, step, k)
            struck &= struck - 1


@inline
def _scramble(run: Run, data: tuple[float, uint64], step: int, i: int) -> None:
    chance, key = data
    draw, top = uniform(random_word(key, step), run.crowd.number[i]), run.world.scale
    if draw < chance:
        run.crowd.ticks[i] = min(int(draw / chance * top), top - 1)
