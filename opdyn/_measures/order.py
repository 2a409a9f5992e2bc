"""Order parameters: the length of the mean of opinions, taken as unit vectors."""

import numpy as np

from opdyn._classify.patches import block_grid
from opdyn._kernel.crowd import DIAL, LINE, Crowd, World
from opdyn._spec.model import Model

_AGENTS_PER_BLOCK = 12


def global_order(model: Model, crowd: Crowd, world: World) -> float:
    return float(abs(arrows(model, crowd).mean()))


def local_order(model: Model, crowd: Crowd, world: World) -> float:
    return float(abs(block_sums(arrows(model, crowd), blocks(crowd, world))).sum() / len(crowd.x))


def arrows(model: Model, crowd: Crowd, harmonic: int = 1) -> np.ndarray:
    """A line is laid along half a circle, so that its ends point opposite ways."""
    turn = DIAL if model.opinions == "circle" else 2 * LINE
    return np.exp(2j * np.pi * harmonic / turn * crowd.ticks[np.argsort(crowd.agent)])


def blocks(crowd: Crowd, world: World) -> np.ndarray:
    """Each agent's block of the lattice, in the same order as `arrows`."""
    columns, rows = block_grid(world, len(crowd.x), _AGENTS_PER_BLOCK)
    x, y = places(crowd)
    return y * rows // world.height * columns + x * columns // world.width


def places(crowd: Crowd) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(crowd.agent)
    return crowd.x[order].astype(np.int64), crowd.y[order].astype(np.int64)


def block_sums(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    return np.bincount(block, values.real) + 1j * np.bincount(block, values.imag)
