"""The paper's model, fast: pull opinions together, walk, repeat."""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from opdyn._kernel.crowd import Crowd, Rules
from opdyn._kernel.groups import Groups, make_groups, pull_in_groups
from opdyn._kernel.jit import hot, in_place
from opdyn._kernel.seats import Seating, make_seating, pull_seated
from opdyn._kernel.walk import walk

_MAX_SEATED_DENSITY = 7  # above it, nearly every bench overflows
_SORT_ABOVE_SITES = 4096  # below it, all benches stay in the fastest cache anyway
_SORT_EVERY = 256  # steps; an agent strays about ten sites in that time


class Scratch(NamedTuple):
    seating: Seating
    groups: Groups
    unseated: np.ndarray


def make_scratch(agents: int, sites: int) -> Scratch:
    everyone = np.arange(agents + 1, dtype=uint32)
    return Scratch(make_seating(agents, sites), make_groups(agents, sites), everyone)


@in_place
def take_steps(
    crowd: Crowd, rules: Rules, scratch: Scratch, key: uint64, first: int, last: int
) -> None:
    """Take the steps from `first` up to `last`, in place."""
    agents, sites = len(crowd.site), rules.width * rules.height
    for step in range(first, last):
        if step % _SORT_EVERY == 0 and _SORT_ABOVE_SITES < sites < 64 * agents:
            _sort_by_site(crowd, scratch.groups)
        unseated = agents
        if agents <= _MAX_SEATED_DENSITY * sites:
            unseated = pull_seated(crowd, rules, scratch.seating, scratch.unseated)
        pull_in_groups(crowd, rules, scratch.unseated[:unseated], scratch.groups)
        walk(crowd, rules, key, step)


@hot
def _sort_by_site(crowd: Crowd, space: Groups) -> None:
    """Make neighbours on the lattice neighbours in memory. No result depends on the order."""
    place, spare, tally = space.member, space.ticks, space.tally
    strip = uint32(4)  # 16 sites share a counter, which is close enough and quicker to add up
    for i in range(len(place)):
        tally[crowd.site[i] >> strip] += 1
    start, strips = 0, (len(tally) + 15) // 16
    for k in range(strips):
        tally[k], start = start, start + tally[k]
    for i in range(len(place)):
        place[i] = tally[crowd.site[i] >> strip]
        tally[crowd.site[i] >> strip] += 1
    for k in range(strips):
        tally[k] = 0
    site = crowd.site.view(np.int32)
    for column in (crowd.x, crowd.y, crowd.ticks, crowd.agent, crowd.dice, site):
        for i in range(len(place)):
            spare[place[i]] = column[i]
        for i in range(len(place)):
            column[i] = spare[i]
