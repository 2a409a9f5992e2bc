"""Keeping neighbours on the lattice neighbours in memory. No result depends on the order."""

import numpy as np
from numpy import uint32

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot
from opdyn._kernel.sorting import SiteSort

_STRIP = 64  # sites across; so narrow that the rows around an agent fit in the fastest cache


@hot
def sort_by_place(crowd: Crowd, world: World, space: SiteSort) -> None:
    """Strip by strip, and within a strip row by row: a counting sort."""
    agents, place, spare = len(crowd.site), space.place, space.old
    ends = space.ends[: -(-world.width // _STRIP) * world.height]
    for i in range(agents):
        place[i] = crowd.x[i] // _STRIP * world.height + crowd.y[i]
        ends[place[i]] += 1
    start = uint32(0)
    for row in range(len(ends)):
        ends[row], start = start, uint32(start + ends[row])
    for i in range(agents):
        row = place[i]
        place[i], ends[row] = ends[row], ends[row] + 1
    for row in range(len(ends)):
        ends[row] = 0
    site = crowd.site.view(np.int32)
    for column in (crowd.x, crowd.y, crowd.ticks, crowd.agent, crowd.dice, site):
        for i in range(agents):
            spare[place[i]] = column[i]
        for i in range(agents):
            column[i] = spare[i]
