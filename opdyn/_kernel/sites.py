"""The paper's opinion rule on shared sites, fast.

There are three ways to pull opinions, and they give the same bits. Tallies are the fastest, but
serve only sites that nearly agree. Seats serve any site of up to four. Sorting serves the rest.
"""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import in_place
from opdyn._kernel.leftovers import Leftovers, make_leftovers
from opdyn._kernel.order import sort_by_place
from opdyn._kernel.seats import Seating, make_seating, pull_seated
from opdyn._kernel.sorting import SiteSort, make_site_sort, pull_sorted
from opdyn._kernel.tallies import Tallies, can_tally, make_tallies, pull_tallied

_MAX_SEATED_DENSITY = 7  # above it, nearly every agent would be left over
_SORT_ABOVE_SITES = 4096  # below it, all sites stay in the fastest cache anyway
_SORT_EVERY = 256  # steps; an agent strays about ten sites in that time


class Scratch(NamedTuple):
    tallies: Tallies
    seating: Seating
    leftovers: Leftovers
    sort: SiteSort
    tally_from: np.ndarray  # one number: the step at which to try tallies again


def make_scratch(agents: int, sites: int) -> Scratch:
    return Scratch(
        make_tallies(sites),
        make_seating(agents, sites),
        make_leftovers(agents),
        make_site_sort(agents, sites),
        np.array([16]),  # a random start is rough
    )


@in_place
def pull_on_sites(crowd: Crowd, world: World, scratch: Scratch, step: int) -> None:
    tallies, seating, leftovers, sort, tally_from = scratch
    agents, sites = len(crowd.site), world.width * world.height
    density = agents / sites
    if step % _SORT_EVERY == 0 and _SORT_ABOVE_SITES < sites < 64 * agents:
        sort_by_place(crowd, world, sort)
    if density > _MAX_SEATED_DENSITY:
        left = agents
    elif step < tally_from[0] or not can_tally(crowd, world):
        left = pull_seated(crowd, world, seating, leftovers)
    else:
        left = pull_tallied(crowd, world, tallies, leftovers)
        if left > agents * (1 + density**2) / 64:  # with so many left over, seats are faster
            tally_from[0] = step + min(step // 4, 4096)
    pull_sorted(crowd, world, leftovers.listed[:left], sort)
