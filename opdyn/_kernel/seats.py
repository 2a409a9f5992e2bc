"""The opinion rule on sites of up to four agents, where 98% of them stand at density 1.

Every agent sits down on its site's bench, then reads the whole bench. That takes the same
few instructions whatever the company, so no branch is mispredicted and the sums are vectors.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from opdyn._kernel.benches import OVERFLOWED, SEATS, TAKEN, prefetch, read_seats, sit
from opdyn._kernel.crowd import DIAL, Crowd, Rules
from opdyn._kernel.jit import hot, loop
from opdyn._kernel.lanes import (
    LANE_BITS,
    LANES,
    LOOK_AHEAD,
    Lanes,
    equal_bits,
    load,
    padded_zeros,
    rounded_product,
    store,
    where,
)

_CACHE_BYTES = 1 << 20


class Seating(NamedTuple):
    """Working space. `benches` is zero between steps."""

    benches: np.ndarray
    total: np.ndarray
    heard: np.ndarray
    overflowed: np.ndarray  # a bit for each agent


def make_seating(agents: int, sites: int) -> Seating:
    return Seating(
        benches=padded_zeros(SEATS * sites),
        total=padded_zeros(agents),
        heard=padded_zeros(agents),
        overflowed=np.zeros((agents + 63) // 64, np.uint64),
    )


@hot
def pull_seated(crowd: Crowd, rules: Rules, seating: Seating, rest: np.ndarray) -> int:
    """Update everyone whose site fits on its bench. List the others in `rest`, and count them."""
    _take_seats(crowd, seating.benches, seating.total)
    _listen(crowd, rules.reach, seating)
    _shift_opinions(crowd.ticks, rules.convergence, seating)
    _wipe_other_benches(crowd, seating.benches)
    return _list_set_bits(seating.overflowed, len(crowd.site), rest)


@loop
def _take_seats(crowd: Crowd, benches: np.ndarray, seats: np.ndarray) -> None:
    site = crowd.site
    for i in range(0, len(site), LANES):
        store(seats, i, load(crowd.ticks, i) | TAKEN)
    whole = len(site) // LANES * LANES
    for i in range(0, whole, LANES):
        _fetch_ahead(benches, site, i)
        for k in range(LANES):  # a fixed count, so that LLVM unrolls it
            sit(benches, site[np.uint64(i + k)], seats, i + k)
    for i in range(whole, len(site)):
        sit(benches, site[i], seats, i)


@loop
def _listen(crowd: Crowd, reach: int, seating: Seating) -> None:
    overflowed = seating.overflowed.view(LANE_BITS)
    for i in range(0, len(crowd.ticks), LANES):
        _fetch_ahead(seating.benches, crowd.site, i)
        own, seats = load(crowd.ticks, i), read_seats(seating.benches, crowd.site, i)
        total, heard = _hear(seats[0], own, reach)
        for k in range(1, SEATS):
            delta, near = _hear(seats[k], own, reach)
            total, heard = total + delta, heard + near
        mark = seats[0] & OVERFLOWED
        store(seating.total, i, where(mark, 0, total))
        store(seating.heard, i, heard)
        overflowed[np.uint64(i // LANES)] = equal_bits(mark, OVERFLOWED)


@hot
def _hear(seat: Lanes, own: Lanes, reach: int) -> tuple[Lanes, Lanes]:
    """A seat's difference from `own` and a count of 1, if it is taken and within reach."""
    # Counted from the lowest opinion in reach, with TAKEN as the sign, one comparison tests both.
    above = (seat + ((reach - own) & (DIAL - 1))) & ~OVERFLOWED
    near = above < TAKEN + 2 * reach + 1
    return where(near, above - (TAKEN + reach), 0), near


@hot
def _shift_opinions(ticks: np.ndarray, g: float, seating: Seating) -> None:
    """phi += g * total / heard. A loop of its own: a CPU overlaps short loops better."""
    half, third, quarter = _bits(g / 2), _bits(g / 3), _bits(g / 4)
    for i in range(0, len(ticks), LANES):
        total, heard = load(seating.total, i), load(seating.heard, i)
        # For one who is alone, total is 0 and any factor will do.
        low = where(heard == 3, third, half)  # g / 4 differs from g / 2 only in its exponent
        high = where(heard == 3, third >> 32, where(heard == 4, quarter >> 32, half >> 32))
        change = rounded_product(total, low, high)
        store(ticks, i, (load(ticks, i) + change) & (DIAL - 1))
        if SEATS * i < len(
            seating.benches
        ):  # wipe a bench an agent, while the sums keep us waiting
            for k in range(SEATS):
                store(seating.benches, SEATS * i + k * LANES, total & 0)


@hot
def _bits(number: float) -> int:
    return np.float64(number).view(np.int64)  # type: ignore[return-value]


@hot
def _wipe_other_benches(crowd: Crowd, benches: np.ndarray) -> None:
    if len(benches) <= 4 * SEATS * len(crowd.site):
        for k in range(SEATS * len(crowd.site), len(benches)):
            benches[np.uint64(k)] = 0
    else:  # mostly empty: wipe only the benches in use
        for site in crowd.site:
            for k in range(SEATS):
                benches[np.uint64(SEATS * site + k)] = 0


@hot
def _list_set_bits(words: np.ndarray, below: int, positions: np.ndarray) -> int:
    count = np.uint64(0)
    for at in range(len(words)):
        bits = words[at]
        while True:
            for _ in range(4):  # whether set or not: a wasted write is cheaper than a branch
                positions[count] = i = 64 * at + np.int64(trailing_zeros(bits))
                count += np.uint64((bits != 0) & (i < below))
                bits &= bits - np.uint64(1)
            if not bits:
                break
    return int(np.int64(count))


@hot
def _fetch_ahead(benches: np.ndarray, site: np.ndarray, i: int) -> None:
    if benches.nbytes > _CACHE_BYTES:
        for k in range(LANES):
            prefetch(benches, site[np.uint64(i + k + LOOK_AHEAD)])
