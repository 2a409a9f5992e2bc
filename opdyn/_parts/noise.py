"""Noise: an agent may take a fresh random opinion.

It would be a rule of four lines, but for the stream of draws that stored runs pin.
"""

from numpy import uint64

from opdyn._engine.part import Part, Run
from opdyn._kernel.jit import hot
from opdyn._kernel.streams import uniform, word


def reference(chance: float, opinions: list[float], draws: list[float]) -> list[float]:
    """The opinions after noise, given a uniform draw for each agent."""
    # A draw below `chance`, divided by it, is itself uniform.
    return [
        draw / chance if draw < chance else opinion
        for opinion, draw in zip(opinions, draws, strict=True)
    ]


def noise(chance: float, key: uint64) -> Part:
    return Part(_scramble, (chance, key), proves=False)


@hot
def _scramble(run: Run, data: tuple[float, uint64], step: int, i: int) -> None:
    chance, key = data
    draw, top = uniform(word(key, step), run.crowd.agent[i]), run.world.scale
    if draw < chance:
        run.crowd.ticks[i] = min(int(draw / chance * top), top - 1)
