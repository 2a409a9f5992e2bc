"""Who can ever meet whom. The proof of the end and the clusters both depend on it."""

import numpy as np

from opdyn._model.model import Model
from opdyn._model.state import State


def fixed_links(model: Model, state: State) -> np.ndarray | None:
    """The only pairs that meet, where agents stay put. None if any two can."""
    return model.parts.space.fixed_links(state)  # TEMPORARY: use that


def can_splinter(model: Model) -> bool:
    """Whether it can end in six clusters, the fewest that hold most agents at a tenth each."""
    stays_put = model._space == "network" or not model.mobility
    return stays_put or model._typical_threshold < 1 / 5
