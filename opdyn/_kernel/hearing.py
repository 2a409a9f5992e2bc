"""The opinion rule in parts, for variants: slower than `steps.py`, but open to additions."""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.crowd import Crowd, World, difference, pulled
from opdyn._kernel.jit import hot, in_place
from opdyn._kernel.walk import walk

NOBODY = -1


class Hearing(NamedTuple):
    """Each agent's traits, what it has heard in this step, and who stands where."""

    reach: np.ndarray
    convergence: np.ndarray
    total: np.ndarray
    heard: np.ndarray
    first: np.ndarray  # on each site
    following: np.ndarray  # the next agent on the same site


def make_hearing(agents: int, world: World) -> Hearing:
    return Hearing(
        reach=np.full(agents, world.reach),
        convergence=np.full(agents, world.convergence),
        total=np.zeros(agents, np.int64),
        heard=np.zeros(agents, np.int64),
        first=np.full(world.width * world.height, NOBODY, np.int32),
        following=np.zeros(agents, np.int32),
    )


@hot
def hear(crowd: Crowd, hearing: Hearing, i: int, j: int) -> None:
    """Agent i hears agent j, if j's opinion is within its reach."""
    delta = difference(crowd.ticks[j], crowd.ticks[i])
    near = abs(delta) <= hearing.reach[i]
    hearing.total[i] += delta * near
    hearing.heard[i] += near


@in_place
def hear_site_mates(crowd: Crowd, hearing: Hearing) -> None:
    for i in range(len(crowd.site) - 1, -1, -1):  # backwards, to list each site's agents in order
        hearing.total[i], hearing.heard[i] = 0, 1
        j = hearing.following[i] = hearing.first[crowd.site[i]]
        hearing.first[crowd.site[i]] = i
        while j != NOBODY:
            hear(crowd, hearing, i, j)
            hear(crowd, hearing, j, i)
            j = hearing.following[j]


@in_place
def shift_opinions(crowd: Crowd, hearing: Hearing) -> None:
    for i, own in enumerate(crowd.ticks):
        crowd.ticks[i] = pulled(own, hearing.total[i], hearing.heard[i], hearing.convergence[i])


@in_place
def move_on(crowd: Crowd, world: World, hearing: Hearing, key: np.uint64, step: int) -> None:
    for site in crowd.site:
        hearing.first[site] = NOBODY
    walk(crowd, world, key, step)
