"""Faster ways to the same bits, for alike agents under the paper's influence, with no weights.

Some reorder the crowd, so other parts of their runs go by `crowd.agent`.
"""

from typing import Any

import numpy as np
from numpy import uint32

from opdyn._engine.part import NOBODY, Part, Run
from opdyn._kernel.branchless import opaque
from opdyn._kernel.crowd import difference, pulled
from opdyn._kernel.jit import hot
from opdyn._kernel.neighbours import MAX_DEGREE, Bundles, make_bundles, pull_neighbours
from opdyn._kernel.ranks import Ranks, make_ranks, pull_by_rank
from opdyn._kernel.sites import Scratch, make_scratch, pull_on_sites
from opdyn._parts.spaces.network import Neighbours
from opdyn._spec.ticks import DIAL


def on_shared_sites(agents: int, sites: int) -> Part:
    return Part(_on_sites, make_scratch(agents, sites))


def among_everyone(agents: int) -> Part:
    return Part(_by_rank, make_ranks(agents))


def on_a_network(lists: Neighbours) -> Part | None:
    if np.diff(lists.starts).max() >= MAX_DEGREE:
        return None
    return Part(_by_bundle, make_bundles(lists.starts, lists.near, lists.by_degree))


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


@hot
def _by_bundle(run: Run, bundles: Bundles, step: int) -> None:
    pull_neighbours(run.crowd, run.world, bundles)


@hot
def _on_sites(run: Run, scratch: Scratch, step: int) -> None:
    pull_on_sites(run.crowd, run.world, scratch, step)


@hot
def _by_rank(run: Run, ranks: Ranks, step: int) -> None:
    pull_by_rank(run.crowd, run.world, ranks)
