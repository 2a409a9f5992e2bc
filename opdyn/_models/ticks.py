"""Between the user's values and the kernel's."""

import numpy as np

from opdyn._kernel.crowd import DIAL, LINE, Crowd, World
from opdyn._kernel.lanes import padded, padded_zeros
from opdyn._spec.model import Model
from opdyn._spec.state import State


def scale(model: Model) -> int:
    """The number of ticks from opinion 0 to opinion 1."""
    return DIAL if model.opinions == "circle" else LINE


def to_ticks(model: Model, opinion: np.ndarray) -> np.ndarray:
    return np.rint(opinion * scale(model)).astype(np.int32) & (DIAL - 1)


def to_reach(model: Model, threshold: float | np.ndarray) -> np.ndarray:
    """Rounded up, so that opinions exactly the threshold apart still hear each other."""
    reach = np.ceil(np.round(threshold * scale(model), 4))
    return np.minimum(reach, DIAL // 2 - 1).astype(np.int64)


def to_world(model: Model) -> World:
    reach = int(to_reach(model, model._typical_threshold))
    torus = model.lattice == "torus"
    return World(model.width, model.height, torus, reach, model._typical_convergence)


def to_crowd(model: Model, state: State) -> Crowd:
    return Crowd(
        x=padded(state.x),
        y=padded(state.y),
        ticks=padded(to_ticks(model, state.opinion)),
        agent=padded(np.arange(len(state))),
        dice=padded_zeros(len(state)),
        site=padded(state.y * model.width + state.x, np.uint32),
    )
