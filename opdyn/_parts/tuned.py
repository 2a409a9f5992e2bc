"""Faster ways to the same bits, for alike agents under the paper's influence, with no weights.

Some reorder the crowd, so other parts of their runs go by `crowd.agent`.
"""

from typing import Any

import numpy as np
from numpy import uint32

from opdyn._engine.linked import linked
from opdyn._engine.part import NOBODY, Part, Run
from opdyn._kernel.branchless import opaque
from opdyn._kernel.crowd import Crowd, World, difference, pulled
from opdyn._kernel.jit import hot
from opdyn._kernel.listening import MOST_HEARD
from opdyn._kernel.neighbours import make_bundles, pull_neighbours
from opdyn._kernel.ranks import make_ranks, pull_by_rank
from opdyn._kernel.rows import make_rows, pull_within_radius
from opdyn._kernel.sites import make_scratch, pull_on_sites
from opdyn._model.ticks import DIAL
from opdyn._parts.spaces.network import Neighbours


def on_shared_sites(crowd: Crowd, world: World) -> Part:
    scratch = make_scratch(len(crowd.ticks), world.width * world.height)
    return linked(pull_on_sites, crowd, world, scratch)


def within_radius(crowd: Crowd, world: World, radius: int) -> Part:
    rows = make_rows(len(crowd.ticks), world.width * world.height, radius)
    return linked(pull_within_radius, crowd, world, rows)


def among_everyone(crowd: Crowd, world: World) -> Part:
    return linked(pull_by_rank, crowd, world, make_ranks(len(crowd.ticks)))


def on_a_network(crowd: Crowd, world: World, lists: Neighbours) -> Part | None:
    if np.diff(lists.starts).max() > MOST_HEARD:
        return None
    bundles = make_bundles(lists.starts, lists.near, lists.by_degree)
    return linked(pull_neighbours, crowd, world, bundles)


@hot
def meet_as_equals(run: Run, data: Any, i: int, j: int, link: int) -> None:
    """What one gains, the other loses."""
    if j != NOBODY:
        ticks, one, other = run.crowd.ticks, uint32(i), uint32(j)
        delta = difference(ticks[other], ticks[one])
        delta &= opaque((abs(delta) - run.world.reach - 1) >> 63)
        change = pulled(0, delta, 2, run.world.convergence)
        ticks[one], ticks[other] = (
            (ticks[one] + change) & (DIAL - 1),
            (ticks[other] - change) & (DIAL - 1),
        )
