"""Who can ever meet whom. The proof of the end and the clusters both depend on it."""

import numpy as np

from opdyn._errors import InputError
from opdyn._model.model import Model
from opdyn._model.state import State


def fixed_links(model: Model, state: State) -> np.ndarray | None:
    """The only pairs that meet, where agents stay put. None if any two can."""
    if model._space == "network":
        if graph := getattr(model.network, "graph", None) or state._network:
            return graph.links
        raise InputError(
            "this state does not know its network; "
            "use the state of a run, or give the model the network itself"
        )
    if model.mobility:
        return None
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    box = (model.width, model.height) if model.lattice == "torus" and not model.roam else None
    tree = KDTree(np.column_stack([state.x, state.y]), boxsize=box)
    near = tree.query_pairs(model.radius + 0.5, p=1, output_type="ndarray").astype(np.int32)
    return near if state.links is None else np.concatenate([near, state.links])


def can_splinter(model: Model) -> bool:
    """Whether it can end in six clusters, the fewest that hold most agents at a tenth each."""
    stays_put = model._space == "network" or not model.mobility
    return stays_put or model._typical_threshold < 1 / 5
