"""Noise: at each step, an agent may take a fresh random opinion."""

import numpy as np

from opdyn._kernel.hearing import Hearing
from opdyn._kernel.jit import in_place
from opdyn._kernel.streams import uniform, word
from opdyn._models.randomness import Streams
from opdyn._models.simulation import Simulation
from opdyn._models.ticks import scale
from opdyn._models.variants.variant import Variant
from opdyn._spec.model import Model
from opdyn._spec.state import State


def reference(model: Model, opinions: list[float], draws: list[float]) -> list[float]:
    """The opinions after noise, given a uniform draw for each agent."""
    # A draw below `noise`, divided by it, is itself uniform.
    return [
        draw / model.noise if draw < model.noise else opinion
        for opinion, draw in zip(opinions, draws, strict=True)
    ]


class Noise(Variant):
    def __init__(self, simulation: Simulation, hearing: Hearing, streams: Streams) -> None:
        super().__init__(simulation, hearing, streams)
        self._key = streams.key("noise")

    @staticmethod
    def applies(model: Model, start: State) -> bool:
        return model.noise > 0

    def act(self, step: int) -> None:
        _scramble(self.crowd.ticks, self.model.noise, scale(self.model), self._key, step)


@in_place
def _scramble(ticks: np.ndarray, noise: float, top: int, key: np.uint64, step: int) -> None:
    step_key = word(key, step)
    for i in range(len(ticks)):
        draw = uniform(step_key, i)
        if draw < noise:
            ticks[i] = min(int(draw / noise * top), top - 1)
