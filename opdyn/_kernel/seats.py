"""The opinion rule on sites of up to four agents, where 98% of them stand at density 1.

Every agent sits down on its site's bench, then reads the whole bench. That takes the same
few instructions whatever the company, so no branch is mispredicted and the sums are vectors.
A bench is four 32-bit seats. From the top bit down, a seat holds _TAKEN, _OVERFLOWED, and an
opinion's 30 bits. When a fifth agent pushes one off, the first seat says that it overflowed.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot, loop
from opdyn._kernel.lanes import LANES, Lanes, load, padded_zeros, store, where
from opdyn._kernel.leftovers import Leftovers, list_marked, mark
from opdyn._kernel.listening import pulled_in_lanes
from opdyn._kernel.records import fetch_ahead, gather_fours, push
from opdyn._model.ticks import DIAL

_SEATS = 4
_TAKEN, _OVERFLOWED = -(1 << 31), 1 << 30


class Seating(NamedTuple):
    """Working space. `benches` is zero between steps."""

    benches: np.ndarray
    total: np.ndarray
    heard: np.ndarray


def make_seating(agents: int, sites: int) -> Seating:
    return Seating(padded_zeros(_SEATS * sites), padded_zeros(agents), padded_zeros(agents))


@hot
def pull_seated(crowd: Crowd, world: World, seating: Seating, leftovers: Leftovers) -> int:
    """Update everyone whose site fits on its bench. List the others, and count them."""
    _take_seats(crowd, seating.benches, seating.total)
    _listen(crowd, world, seating, leftovers)
    _shift_opinions(crowd.ticks, world.convergence, seating)
    _wipe_other_benches(crowd, seating.benches)
    return list_marked(leftovers, usual=4)


@loop
def _take_seats(crowd: Crowd, benches: np.ndarray, seats: np.ndarray) -> None:
    site = crowd.site
    for i in range(0, len(site), LANES):
        store(seats, i, load(crowd.ticks, i) | _TAKEN)
    whole = len(site) // LANES * LANES
    for i in range(0, whole, LANES):
        fetch_ahead(benches, _SEATS, site, i)
        for k in range(LANES):  # a fixed count, so that LLVM unrolls it
            push(benches, site[uint64(i + k)], seats, i + k)
    for i in range(whole, len(site)):
        push(benches, site[i], seats, i)


@loop
def _listen(crowd: Crowd, world: World, seating: Seating, leftovers: Leftovers) -> None:
    for i in range(0, len(crowd.ticks), LANES):
        fetch_ahead(seating.benches, _SEATS, crowd.site, i)
        own, seats = load(crowd.ticks, i), gather_fours(seating.benches, crowd.site, i)
        total, heard = _hear(seats[0], own, world.reach)
        for k in range(1, _SEATS):
            delta, near = _hear(seats[k], own, world.reach)
            total, heard = total + delta, heard + near
        overflowed = seats[0] & _OVERFLOWED
        store(seating.total, i, where(overflowed, 0, total))
        store(seating.heard, i, where(overflowed, 1, heard))
        mark(leftovers, i, overflowed)


@hot
def _hear(seat: Lanes, own: Lanes, reach: int) -> tuple[Lanes, Lanes]:
    """A seat's difference from `own` and a count of 1, if it is taken and within reach."""
    # Counted from the lowest opinion in reach, with _TAKEN as the sign, one comparison tests both.
    above = (seat + ((reach - own) & (DIAL - 1))) & ~_OVERFLOWED
    near = above < _TAKEN + 2 * reach + 1
    return where(near, above - (_TAKEN + reach), 0), near


@hot
def _shift_opinions(ticks: np.ndarray, g: float, seating: Seating) -> None:
    """phi += g * total / heard. A loop of its own: a CPU overlaps short loops better."""
    for i in range(0, len(ticks), LANES):
        own = load(ticks, i)
        store(ticks, i, pulled_in_lanes(own, load(seating.total, i), load(seating.heard, i), g))
        # Wipe a bench an agent, while the division keeps us waiting.
        if _SEATS * i < len(seating.benches):
            for k in range(_SEATS):
                store(seating.benches, _SEATS * i + k * LANES, own & 0)


@hot
def _wipe_other_benches(crowd: Crowd, benches: np.ndarray) -> None:
    if len(benches) <= 4 * _SEATS * len(crowd.site):
        for k in range(_SEATS * len(crowd.site), len(benches)):
            benches[uint64(k)] = 0
    else:  # mostly empty: wipe only the benches in use
        for site in crowd.site:
            for k in range(_SEATS):
                benches[uint64(_SEATS * site + k)] = 0
