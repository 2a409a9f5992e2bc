"""Faster ways to the same bits, for alike agents under the paper's influence, with no weights.

Some reorder the crowd, so other parts of their runs go by `crowd.number`.
"""

from typing import Any

import numpy as np
from numpy import uint32

from opdyn._engine.linked import linked
from opdyn._engine.part import NOBODY, Part, Run
from opdyn._kernel.arrays import (
    MOST_HEARD,
    AgentArrays,
    KernelParameters,
    difference,
    updated_opinion,
)
from opdyn._kernel.jit import inline
from opdyn._kernel.neighbours import (
    make_lattice_rows,
    make_node_slices,
    update_on_network,
    update_within_radius,
)
from opdyn._kernel.shared_sites import make_shared_sites, update_shared_sites
from opdyn._kernel.simd import opaque
from opdyn._kernel.sorting import make_prefix_sums, update_among_everyone
from opdyn._model.ticks import DIAL
from opdyn._parts.spaces.network import Neighbours


def on_shared_sites(crowd: AgentArrays, world: KernelParameters) -> Part:
    scratch = make_shared_sites(len(crowd.ticks), world.width * world.height)
    return linked(update_shared_sites, crowd, world, scratch)


def within_radius(crowd: AgentArrays, world: KernelParameters, radius: int) -> Part:
    rows = make_lattice_rows(len(crowd.ticks), world.width * world.height, radius)
    return linked(update_within_radius, crowd, world, rows)


def among_everyone(crowd: AgentArrays, world: KernelParameters) -> Part:
    return linked(update_among_everyone, crowd, world, make_prefix_sums(len(crowd.ticks)))


def on_a_network(crowd: AgentArrays, world: KernelParameters, lists: Neighbours) -> Part | None:
    if np.diff(lists.starts).max() > MOST_HEARD:
        return None
    bundles = make_node_slices(lists.starts, lists.near, lists.by_degree)
    return linked(update_on_network, crowd, world, bundles)


@inline
def meet_as_equals(run: Run, data: Any, i: int, j: int, link: int) -> None:
    """What one gains, the other loses."""
    if j != NOBODY:
        ticks, one, other = run.crowd.ticks, uint32(i), uint32(j)
        delta = difference(ticks[other], ticks[one])
        delta &= opaque((abs(delta) - run.world.reach - 1) >> 63)
        change = updated_opinion(0, delta, 2, run.world.convergence)
        ticks[one], ticks[other] = (
            (ticks[one] + change) & (DIAL - 1),
            (ticks[other] - change) & (DIAL - 1),
        )
