"""What a schedule needs of a space."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32

from opdyn._engine.part import Code, Part
from opdyn._kernel.jit import inline


@inline
def unweighted(data: Any, k: int) -> int:
    return 1


@inline
def weighted(data: Any, k: int) -> float:
    return data.weights[uint32(k)]


class Space(NamedTuple):
    """`others.code(run, data, i)` says where in `data.near` the others that agent i meets are."""

    others: Part
    order: np.ndarray  # in which it is quickest to go through the agents
    weight_of: Code = unweighted  # (data, k) to the weight of the link to `data.near[k]`
    mutual: bool = True  # if not, only the first of a pair hears
    pick: Code | None = None  # (run, data, i, 32 random bits) to a place in `near`, if it has a way


def constant(array: np.ndarray) -> np.ndarray:
    """Runs can share it, and saving a run skips it."""
    array.flags.writeable = False
    return array
