"""The opinion rule within a radius, an agent to a lane.

In order of site, those whom an agent meets in one row of the lattice stand side by side. The
agents of a register are neighbours, so they go through nearly the same stretches, together.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot, in_place, loop
from opdyn._kernel.lanes import LANES, Lanes, load, padded_zeros, store, where
from opdyn._kernel.listening import (
    MOST_HEARD,
    Sums,
    differences,
    hear,
    nothing_heard,
    pulled_in_lanes,
)

_AT_A_TIME = 4  # others; with fewer turns of a loop, its end is foreseen more often
_MOST_AT_ONCE = (MOST_HEARD + 1) // 2
_NOWHERE = -1


class Rows(NamedTuple):
    radius: int
    starts: np.ndarray  # of each site's agents, in the next three; this and the rest change
    site: np.ndarray
    old: np.ndarray
    new: np.ndarray
    place: np.ndarray  # of each agent, in those three


def make_rows(agents: int, sites: int, radius: int) -> Rows:
    site, old, new = (padded_zeros(agents + _AT_A_TIME) for _ in range(3))
    site[:] = _NOWHERE
    return Rows(radius, np.zeros(sites + 1, uint32), site, old, new, np.zeros(agents, uint32))


@in_place
def pull_within_radius(crowd: Crowd, world: World, rows: Rows, step: int) -> None:
    _sort_by_site(crowd, rows)
    for y in range(world.height):
        start, end = _start_of(rows, y * world.width), _start_of(rows, (y + 1) * world.width)
        # The spare lanes write into the next row, which overwrites them.
        for i in range(start, end, LANES):
            _pull_a_register(world, rows, y, i, min(i + LANES, end) - 1)
    for i in range(len(crowd.ticks)):
        crowd.ticks[i] = rows.new[rows.place[i]]


@loop
def _sort_by_site(crowd: Crowd, rows: Rows) -> None:
    starts, total = rows.starts, uint32(0)
    for site in range(len(starts)):
        starts[site] = 0
    for i in range(len(crowd.site)):
        rows.place[i] = before = starts[crowd.site[i]]
        starts[crowd.site[i]] = before + 1
    for site in range(len(starts)):
        starts[site], total = total, uint32(total + starts[site])
    for i in range(len(crowd.site)):
        place = rows.place[i] = uint32(rows.place[i] + starts[crowd.site[i]])
        rows.site[place], rows.old[place] = crowd.site[i], crowd.ticks[i]


@hot
def _pull_a_register(world: World, rows: Rows, y: int, first: int, last: int) -> None:
    width, height = world.width, world.height
    own, x = load(rows.old, first), load(rows.site, first) - y * width
    leftmost, rightmost = rows.site[uint64(first)] - y * width, rows.site[uint64(last)] - y * width
    sums, unspilt = nothing_heard(own), 0
    total, heard = differences(sums, 0), sums[2]  # `sums` spills into these before it is full
    down, up = _extent(rows.radius, height, world.torus)
    if not world.torus:
        down, up = min(down, y), min(up, height - 1 - y)
    for dy in range(-down, up + 1):
        row = width * (y + dy + (height if y + dy < 0 else -height if y + dy >= height else 0))
        left, right = _extent(rows.radius - abs(dy), width, world.torus)
        low, high = leftmost - left, rightmost + right + 1
        # A stretch that passes an edge of a torus goes on at the other.
        for lap in range(-int(world.torus & (low < 0)), 1 + (world.torus & (high > width))):
            origin = row - lap * width
            start = _start_of(rows, max(origin + low, row))
            end = _start_of(rows, min(origin + high, row + width))
            before, after = x + (origin - left - 1), x + (origin + right + 1)
            seen = (
                where(before < row, row - 1, before),
                where(after > row + width, row + width, after),
            )
            while start < end:
                count = min(end - start, _MOST_AT_ONCE)
                sums = _listen(rows, start, count, seen, own, world.reach, sums)
                start, unspilt = start + count, unspilt + count
                if unspilt >= _MOST_AT_ONCE:
                    total, heard = total + differences(sums, world.reach), heard + sums[2]
                    sums, unspilt = nothing_heard(own), 0
    total, heard = total + differences(sums, world.reach), heard + sums[2]
    store(rows.new, first, pulled_in_lanes(own, total, heard, world.convergence))


@hot
def _start_of(rows: Rows, site: int) -> int:
    return int64(rows.starts[uint64(site)])  # type: ignore[return-value]


@hot
def _extent(radius: int, size: int, torus: bool) -> tuple[int, int]:
    """How far an agent sees back and ahead: each site once, however small the torus."""
    return (min(radius, (size - 1) >> 1), min(radius, size >> 1)) if torus else (radius, radius)


@hot
def _listen(
    rows: Rows,
    start: int,
    count: int,
    seen: tuple[Lanes, Lanes],
    own: Lanes,
    reach: int,
    sums: Sums,
) -> Sums:
    """Each lane hears the sites strictly between its two. So to go a little too far is safe."""
    for at in range(start, start + count, _AT_A_TIME):
        for k in range(_AT_A_TIME):
            site, other = rows.site[uint64(at + k)], rows.old[uint64(at + k)]
            sums = hear(sums, other, own, reach, (seen[0] < site) & (seen[1] > site))
    return sums
