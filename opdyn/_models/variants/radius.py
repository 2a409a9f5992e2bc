"""A wider reach: agents hear all who are at most `radius` moves away."""

import numpy as np

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.hearing import NOBODY, Hearing, hear
from opdyn._kernel.jit import hot, in_place
from opdyn._models.randomness import Streams
from opdyn._models.simulation import Simulation
from opdyn._models.variants.variant import Variant
from opdyn._spec.model import Model
from opdyn._spec.state import State


def reference(model: Model, state: State, i: int) -> list[int]:
    """The agents near i, i included."""
    dx, dy = abs(state.x - state.x[i]), abs(state.y - state.y[i])
    if model.lattice == "torus":
        dx, dy = np.minimum(dx, model.width - dx), np.minimum(dy, model.height - dy)
    return [j for j in range(len(state)) if dx[j] + dy[j] <= model.radius]


class Radius(Variant):
    proof_holds = True  # distance on the lattice plays no part in the proof

    def __init__(self, simulation: Simulation, hearing: Hearing, streams: Streams) -> None:
        super().__init__(simulation, hearing, streams)
        self._offsets = _offsets(self.model)

    @staticmethod
    def applies(model: Model, start: State) -> bool:
        return model.radius > 0

    def listen(self) -> None:
        _hear_other_sites(self.crowd, self.world, self.hearing, self._offsets)


@hot
def moves_between(crowd: Crowd, world: World, i: int, j: int) -> int:
    dx, dy = abs(crowd.x[i] - crowd.x[j]), abs(crowd.y[i] - crowd.y[j])
    if world.torus:
        dx, dy = min(dx, world.width - dx), min(dy, world.height - dy)
    return int(dx + dy)


def _offsets(model: Model) -> np.ndarray:
    """The ways to every other site in reach: each site once, however small the torus."""

    def along(size: int) -> range:
        back, forth = ((size - 1) // 2, size // 2) if model.lattice == "torus" else (size, size)
        return range(-min(back, model.radius), min(forth, model.radius) + 1)

    ways = [(dx, dy) for dx in along(model.width) for dy in along(model.height)]
    near = [(dx, dy) for dx, dy in ways if 0 < abs(dx) + abs(dy) <= model.radius]
    return np.array(near, np.int64).reshape(-1, 2)


@in_place
def _hear_other_sites(crowd: Crowd, world: World, hearing: Hearing, offsets: np.ndarray) -> None:
    width, height = world.width, world.height
    for i in range(len(crowd.x)):
        for k in range(len(offsets)):
            x, y = crowd.x[i] + offsets[k, 0], crowd.y[i] + offsets[k, 1]
            if not (0 <= x < width and 0 <= y < height):
                if not world.torus:
                    continue
                x, y = x % width, y % height
            j = hearing.first[y * width + x]
            while j != NOBODY:
                hear(crowd, hearing, i, j)
                j = hearing.following[j]
