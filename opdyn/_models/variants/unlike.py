"""Unlike agents: each has its own threshold and convergence. Convergence 0 makes a zealot."""

import itertools
from dataclasses import replace

import numpy as np

from opdyn._kernel.hearing import Hearing
from opdyn._models.randomness import Streams
from opdyn._models.reference import pull
from opdyn._models.simulation import Simulation
from opdyn._models.ticks import to_reach
from opdyn._models.variants.variant import Variant
from opdyn._spec.model import Model
from opdyn._spec.state import State
from opdyn._spec.variants import Distribution

_DIGITS = 9  # drawn values are rounded, to hide differences between maths libraries


def reference(model: Model, state: State, i: int, near: list[int]) -> float:
    """The next opinion of agent i, by its own d and g."""
    d = model._typical_threshold if state.threshold is None else state.threshold[i]
    g = model._typical_convergence if state.convergence is None else state.convergence[i]
    return pull(model, state, i, near, d, g)


class Unlike(Variant):
    def __init__(self, simulation: Simulation, hearing: Hearing, streams: Streams) -> None:
        super().__init__(simulation, hearing, streams)
        if simulation.start.threshold is not None:
            hearing.reach[:] = to_reach(self.model, simulation.start.threshold)
        if simulation.start.convergence is not None:
            hearing.convergence[:] = simulation.start.convergence

    @staticmethod
    def prepare(model: Model, start: State, streams: Streams) -> State:
        """Columns of the initial state come first, then named shares, then the model's value."""
        drawn = {}
        for trait in ("threshold", "convergence"):
            unlike = isinstance(getattr(model, trait), Distribution) or any(
                part.share and getattr(part, trait) is not None
                for part in model.population.values()
            )
            if unlike and getattr(start, trait) is None:
                drawn[trait] = _draw(model, trait, streams.uniform(trait, len(start)))
        for name, members in share_members(model, len(start)).items():
            for trait, values in drawn.items():
                if (value := getattr(model.population[name], trait)) is not None:
                    values[members] = value
        return replace(start, **drawn) if drawn else start

    @staticmethod
    def applies(model: Model, start: State) -> bool:
        return any(
            own is not None and bool((own != typical).any())
            for own, typical in (
                (start.threshold, model._typical_threshold),
                (start.convergence, model._typical_convergence),
            )
        )


def share_members(model: Model, agents: int) -> dict[str, slice]:
    """The agent numbers in each named share. Shares follow each other in order of name."""
    ends = itertools.accumulate((part.share for part in model.population.values()), initial=0.0)
    bounds = itertools.pairwise(round(end * agents) for end in ends)
    return {name: slice(*pair) for name, pair in zip(model.population, bounds, strict=True)}


def _draw(model: Model, trait: str, uniforms: np.ndarray) -> np.ndarray:
    law = getattr(model, trait)
    if not isinstance(law, Distribution):
        return np.full(len(uniforms), law)
    low, high = 0.0, 1.0
    if trait == "threshold":
        low, high = 10**-_DIGITS, 0.5 - 10**-_DIGITS if model.opinions == "circle" else 1.0
    if law.normal:
        from scipy.special import ndtr, ndtri  # slow to import, and seldom needed

        mean, deviation = law.normal
        first, last = ndtr((low - mean) / deviation), ndtr((high - mean) / deviation)
        values = mean + deviation * ndtri(first + uniforms * (last - first))
    else:
        values = law.anchors[0] + uniforms * (law.anchors[1] - law.anchors[0])
    return np.clip(np.round(values, _DIGITS), low, high)
