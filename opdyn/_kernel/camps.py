"""The opinion rule on a crowded site that has split into a few camps: one sum serves each camp.

A camp is those within half the reach of one opinion, so that they all hear each other. It must
be out of reach of everyone else.
"""

import numpy as np

from opdyn._kernel.crowd import World
from opdyn._kernel.jit import hot, loop
from opdyn._kernel.lanes import (
    LANES,
    Lanes,
    lane_min,
    lane_numbers,
    lane_sum,
    load,
    store,
    unsigned_min,
    where,
    widened,
)
from opdyn._kernel.listening import pulled_in_lanes
from opdyn._model.ticks import DIAL

_MOST_CAMPS = 8
_WAITING = -1


@loop
def pull_in_camps(old: np.ndarray, new: np.ndarray, world: World) -> bool:
    """Fill `new`, and up to a register past it. False if the site is not made of a few camps."""
    for i in range(0, len(old), LANES):
        store(new, i, lane_numbers() | _WAITING)
    half, waiting, k = world.reach >> 1 & (DIAL - 1), len(old), np.uint64(0)
    for _ in range(_MOST_CAMPS):
        while new[k] != _WAITING:
            k += np.uint64(1)
        total, size, gap = _survey(old, old[k], half)
        if gap <= world.reach:
            return False
        for i in range(0, len(old), LANES):
            own = load(old, i)
            offset, heard = (own - old[k] + half) & (DIAL - 1), (own & 0) + size
            own_total = total - widened(heard) * widened(offset)
            pulled = pulled_in_lanes(own, own_total, heard, world.convergence)
            # Not `where`, which would become a masked store: that is slow on AMD's CPUs.
            store(new, i, load(new, i) & (pulled | 0 - (offset > 2 * half)))
        waiting -= size
        if not waiting:
            return True
    return False


@hot
def _survey(old: np.ndarray, centre: int, half: int) -> tuple[int, int, int]:
    """A camp's sum, from its lowest possible opinion; its size; and a bound on the gap round it."""
    size = lane_numbers() & 0
    total, nearest, room = widened(size), size + DIAL, size + half
    for i in range(0, len(old), LANES):
        is_here = lane_numbers() < len(old) - i
        opinions = where(is_here, load(old, i), centre)
        distance = _distance(opinions, centre)
        inside = distance <= half
        offset = (opinions - centre + half) & (DIAL - 1) & 0 - (inside & is_here)
        total, size = total + widened(offset), size + (inside & is_here)
        # Read without sign, a negative number is huge.
        room, nearest = (
            unsigned_min(room, half - distance),
            unsigned_min(nearest, distance - half - 1),
        )
    return lane_sum(total), lane_sum(size), lane_min(room) + 1 + lane_min(nearest)


@hot
def _distance(opinions: Lanes, centre: int) -> Lanes:
    return unsigned_min((opinions - centre) & (DIAL - 1), (centre - opinions) & (DIAL - 1))
