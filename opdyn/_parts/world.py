"""From the user's values to the kernel's."""

import numpy as np

from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.simd import padded, padded_zeros
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._model.ticks import scale_of, to_reach, to_ticks


def to_world(model: Model) -> KernelParameters:
    """To walkers on a network, its nodes are one row of sites."""
    width, height = (model.sites, 1) if model.roam else (model.width, model.height)
    scale, threshold = scale_of(model.opinions), model._typical_threshold
    reach, torus = int(to_reach(threshold, scale)), model.lattice == "torus"
    return KernelParameters(
        width, height, torus, scale, threshold, reach, model._typical_convergence
    )


def to_crowd(model: Model, state: State) -> AgentArrays:
    agents = len(state)
    placed = state.x is not None and model._has_walkers
    x, y = (padded(place) if placed else padded_zeros(agents) for place in (state.x, state.y))
    return AgentArrays(
        x=x,
        y=y,
        ticks=padded(to_ticks(state.opinion, scale_of(model.opinions))),
        number=padded(np.arange(agents)),
        random_bits=padded_zeros(agents),
        site=padded(y * model.width + x, np.uint32),
    )
