"""The paper's model, fast: pull opinions together, walk, repeat.

There are three ways to pull opinions, and they give the same bits. Tallies are the fastest, but
serve only sites that nearly agree. Seats serve any site of up to four. Sorting serves the rest.
"""

from typing import NamedTuple

from numpy import uint64

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import in_place
from opdyn._kernel.leftovers import Leftovers, make_leftovers
from opdyn._kernel.order import sort_by_place
from opdyn._kernel.seats import Seating, make_seating, pull_seated
from opdyn._kernel.sorting import SiteSort, make_site_sort, pull_sorted
from opdyn._kernel.tallies import Tallies, can_tally, make_tallies, pull_tallied
from opdyn._kernel.walk import walk

_MAX_SEATED_DENSITY = 7  # above it, nearly every agent would be left over
_SORT_ABOVE_SITES = 4096  # below it, all sites stay in the fastest cache anyway
_SORT_EVERY = 256  # steps; an agent strays about ten sites in that time


class Scratch(NamedTuple):
    tallies: Tallies
    seating: Seating
    leftovers: Leftovers
    sort: SiteSort


def make_scratch(agents: int, sites: int) -> Scratch:
    return Scratch(
        make_tallies(sites),
        make_seating(agents, sites),
        make_leftovers(agents),
        make_site_sort(agents, sites),
    )


@in_place
def take_steps(
    crowd: Crowd, world: World, scratch: Scratch, key: uint64, first: int, last: int
) -> None:
    """Take the steps from `first` up to `last`, in place."""
    tallies, seating, leftovers, sort = scratch
    agents, sites = len(crowd.site), world.width * world.height
    density = agents / sites
    too_many = agents * (1 + density**2) / 64  # with more left over, seats would be faster
    tally_from = max(first, 16) if can_tally(crowd, world) else last  # a random start is rough
    for step in range(first, last):
        if step % _SORT_EVERY == 0 and _SORT_ABOVE_SITES < sites < 64 * agents:
            sort_by_place(crowd, world, sort)
        if density > _MAX_SEATED_DENSITY:
            left = agents
        elif step < tally_from:
            left = pull_seated(crowd, world, seating, leftovers)
        else:
            left = pull_tallied(crowd, world, tallies, leftovers)
            if left > too_many:
                tally_from = step + step // 4
        pull_sorted(crowd, world, leftovers.listed[:left], sort)
        walk(crowd, world, key, step)
