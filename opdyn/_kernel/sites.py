"""The paper's opinion rule on shared sites, fast.

There are four ways to pull opinions, and they give the same bits. Tallies and means are the
fastest, for sparse and for crowded sites, but serve only those that nearly agree. Seats serve any
site of up to four. Sorting serves the rest.
"""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import in_place
from opdyn._kernel.leftovers import Leftovers, make_leftovers
from opdyn._kernel.means import Means, make_means, pull_to_means
from opdyn._kernel.order import sort_by_place
from opdyn._kernel.seats import Seating, make_seating, pull_seated
from opdyn._kernel.sorting import SiteSort, make_site_sort, pull_sorted
from opdyn._kernel.tallies import Tallies, can_tally, make_tallies, pull_tallied

_MAX_TALLIED_DENSITY = 3  # above it, too many sites are too full for a tally
_MAX_SEATED_DENSITY = 5  # above it, nearly every agent would be left over
_SORT_ABOVE_SITES = 4096  # below it, all sites stay in the fastest cache anyway
_SORT_EVERY = 256  # steps; an agent strays about ten sites in that time


class Scratch(NamedTuple):
    tallies: Tallies
    means: Means
    seating: Seating
    leftovers: Leftovers
    sort: SiteSort
    everyone: np.ndarray
    rough_until: np.ndarray  # one number: the step at which to try tallies or means again


def make_scratch(agents: int, sites: int) -> Scratch:
    is_crowded = agents > _MAX_TALLIED_DENSITY * sites
    return Scratch(
        make_tallies(sites),
        make_means(agents * is_crowded, sites * is_crowded),
        make_seating(agents, sites),
        make_leftovers(agents),
        make_site_sort(agents, sites),
        np.arange(agents, dtype=np.uint32),
        np.array([16]),  # a random start is rough
    )


@in_place
def pull_on_sites(crowd: Crowd, world: World, scratch: Scratch, step: int) -> None:
    tallies, means, seating, leftovers, sort, everyone, rough_until = scratch
    agents, sites = len(crowd.site), world.width * world.height
    density, is_crowded = agents / sites, len(means.sums) > 0
    if step % _SORT_EVERY == 0 and _SORT_ABOVE_SITES < sites < 64 * agents:
        sort_by_place(crowd, world, sort)
    if step >= rough_until[0] and (is_crowded or can_tally(crowd, world)):
        if is_crowded:
            left, bearable = pull_to_means(crowd, world, means, leftovers), 1 / 2
        else:
            left, bearable = pull_tallied(crowd, world, tallies, leftovers), (1 + density**2) / 64
        if left > bearable * agents:  # the other ways are then faster
            rough_until[0] = step + min(step // 4, 4096)
        members = leftovers.listed[:left]
    elif density <= _MAX_SEATED_DENSITY:
        members = leftovers.listed[: pull_seated(crowd, world, seating, leftovers)]
    else:
        members = everyone
    if len(members):
        pull_sorted(crowd, world, members, sort)
