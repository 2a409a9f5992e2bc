"""A run seen at several steps."""

from collections.abc import Iterable, Iterator

import numpy as np

from opdyn._model.point import Point
from opdyn._model.state import State
from opdyn._simulation.simulation import Simulation

_FRAMES = 60


def frames(point: Point, replicate: int, steps: Iterable[int]) -> Iterator[tuple[int, State]]:
    simulation = Simulation(point, replicate)
    for step in steps:
        simulation.advance_to(step)
        yield step, simulation.state()


def film(point: Point, replicate: int, last: int) -> Iterator[tuple[int, State]]:
    """Ever further apart, since most happens early."""
    steps = np.unique(np.rint(np.linspace(0, 1, _FRAMES) ** 3 * last).astype(int))
    return frames(point, replicate, steps.tolist())
