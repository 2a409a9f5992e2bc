"""The opinion update among neighbours: on a fixed network, and within a radius on the lattice.

Both kernels put an agent in each lane, and let the agents of one vector go through their neighbours
together.

On a network, nodes of about the same degree share a vector. A node that has run out of neighbours
hears itself, which adds nothing to its sum. This layout is known as sliced ELLPACK.

On the lattice, agents are sorted by site, so that those whom an agent meets in one row stand side
by side. The agents of a vector are close together, and scan nearly the same ranges.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._kernel.arrays import (
    MOST_HEARD,
    AgentArrays,
    KernelParameters,
    Sums,
    add_if_in_reach,
    empty_sums,
    sum_of_differences,
    updated_opinions,
)
from opdyn._kernel.gather import gather
from opdyn._kernel.jit import compiled, inline, noinline, shared
from opdyn._kernel.simd import LANES, Lanes, load, padded_zeros, store, where

_UNROLL = 4  # with fewer rounds of a loop, the CPU predicts its end more often
_MOST_AT_ONCE = (MOST_HEARD + 1) // 2
_NOWHERE = -1


class NodeSlices(NamedTuple):
    """A network's neighbour lists, in slices of `LANES` nodes that are padded to one length."""

    nodes: np.ndarray  # in order of degree
    lengths: np.ndarray  # the highest degree in each slice
    neighbours: np.ndarray  # by slice, then place in the list, then lane
    padding: np.ndarray  # how often each node stands in its own list
    new: np.ndarray  # working space, in the order of `nodes`


def make_node_slices(
    starts: np.ndarray, neighbours: np.ndarray, by_degree: np.ndarray
) -> NodeSlices:
    """Arrange a network in slices. Node i hears `neighbours[starts[i] : starts[i + 1]]`."""
    nodes = np.pad(by_degree, (0, -len(by_degree) % LANES), "edge")
    degrees = np.diff(starts)[nodes].astype(np.int32)
    lengths = degrees.reshape(-1, LANES).max(axis=1)
    fixed = (
        nodes,
        lengths,
        _interleave(starts, neighbours, nodes, lengths),
        lengths.repeat(LANES) - degrees,
    )
    for array in fixed:
        array.flags.writeable = False
    return NodeSlices(*fixed, padded_zeros(len(nodes)))


@shared
def update_on_network(
    agents: AgentArrays, params: KernelParameters, slices: NodeSlices, step: int
) -> None:
    """Update all opinions from those of each node's neighbours."""
    ticks, reach, at = agents.ticks, params.reach, 0
    for s in range(len(slices.lengths)):
        own = gather(ticks, slices.nodes, s * LANES)
        sums = empty_sums(own)
        for _ in range(slices.lengths[s]):
            sums = add_if_in_reach(sums, gather(ticks, slices.neighbours, at), own, reach)
            at += LANES
        total = sum_of_differences(sums, reach)
        heard = sums[2] + 1 - load(slices.padding, s * LANES)
        store(slices.new, s * LANES, updated_opinions(own, total, heard, params.convergence))
    for k in range(len(ticks)):
        ticks[slices.nodes[k]] = slices.new[k]


@compiled
def _interleave(
    starts: np.ndarray, neighbours: np.ndarray, nodes: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """List, for each slice, its nodes' first neighbours, then their second ones, and so on.

    A node that has run out of neighbours lists itself.
    """
    interleaved, at = np.empty(LANES * lengths.sum(), uint32), 0
    for s in range(len(lengths)):
        for k in range(lengths[s]):
            for i in nodes[s * LANES : (s + 1) * LANES]:
                interleaved[at] = neighbours[starts[i] + k] if starts[i] + k < starts[i + 1] else i
                at += 1
    return interleaved


class LatticeRows(NamedTuple):
    """Working space in which the agents are in order of site, and so row by row."""

    radius: int
    starts: np.ndarray  # where each site's agents begin, in the next three arrays
    site: np.ndarray
    old: np.ndarray
    new: np.ndarray
    place: np.ndarray  # of each agent, in those three


def make_lattice_rows(n_agents: int, n_sites: int, radius: int) -> LatticeRows:
    """Allocate the working space of `update_within_radius`."""
    site, old, new = (padded_zeros(n_agents + _UNROLL) for _ in range(3))
    site[:] = _NOWHERE
    return LatticeRows(
        radius, np.zeros(n_sites + 1, uint32), site, old, new, np.zeros(n_agents, uint32)
    )


@shared
def update_within_radius(
    agents: AgentArrays, params: KernelParameters, rows: LatticeRows, step: int
) -> None:
    """Update all opinions from those of the agents at most `rows.radius` moves away."""
    _sort_by_site(agents, rows)
    for y in range(params.height):
        start, end = _start_of(rows, y * params.width), _start_of(rows, (y + 1) * params.width)
        # The spare lanes write into the next row, which overwrites them.
        for i in range(start, end, LANES):
            _update_one_vector(params, rows, y, i, min(i + LANES, end) - 1)
    for i in range(len(agents.ticks)):
        agents.ticks[i] = rows.new[rows.place[i]]


@noinline
def _sort_by_site(agents: AgentArrays, rows: LatticeRows) -> None:
    """Copy the agents' sites and opinions to `rows` by site, and fill its `starts` and `place`."""
    starts, total = rows.starts, uint32(0)
    for site in range(len(starts)):
        starts[site] = 0
    for i in range(len(agents.site)):
        rows.place[i] = before = starts[agents.site[i]]
        starts[agents.site[i]] = before + 1
    for site in range(len(starts)):
        starts[site], total = total, uint32(total + starts[site])
    for i in range(len(agents.site)):
        place = rows.place[i] = uint32(rows.place[i] + starts[agents.site[i]])
        rows.site[place], rows.old[place] = agents.site[i], agents.ticks[i]


@inline
def _update_one_vector(
    params: KernelParameters, rows: LatticeRows, y: int, first: int, last: int
) -> None:
    """Write to `rows.new` the new opinions of the sorted agents `first` to `last`, all in row `y`.

    It writes a whole vector, so entries after `last` may be overwritten.
    """
    width, height = params.width, params.height
    own, x = load(rows.old, first), load(rows.site, first) - y * width
    leftmost, rightmost = rows.site[uint64(first)] - y * width, rows.site[uint64(last)] - y * width
    sums, in_sums = empty_sums(own), 0
    # `sums` spills into these two before it is full.
    total, heard = sum_of_differences(sums, 0), sums[2]
    down, up = _extent(rows.radius, height, params.torus)
    if not params.torus:
        down, up = min(down, y), min(up, height - 1 - y)
    for dy in range(-down, up + 1):
        row = width * (y + dy + (height if y + dy < 0 else -height if y + dy >= height else 0))
        left, right = _extent(rows.radius - abs(dy), width, params.torus)
        low, high = leftmost - left, rightmost + right + 1
        # A range that passes an edge of a torus goes on at the other.
        for lap in range(-int(params.torus & (low < 0)), 1 + (params.torus & (high > width))):
            origin = row - lap * width
            start = _start_of(rows, max(origin + low, row))
            end = _start_of(rows, min(origin + high, row + width))
            before, after = x + (origin - left - 1), x + (origin + right + 1)
            bounds = (
                where(before < row, row - 1, before),
                where(after > row + width, row + width, after),
            )
            while start < end:
                count = min(end - start, _MOST_AT_ONCE)
                sums = _add_range(rows, start, count, bounds, own, params.reach, sums)
                start, in_sums = start + count, in_sums + count
                if in_sums >= _MOST_AT_ONCE:
                    total, heard = total + sum_of_differences(sums, params.reach), heard + sums[2]
                    sums, in_sums = empty_sums(own), 0
    total, heard = total + sum_of_differences(sums, params.reach), heard + sums[2]
    store(rows.new, first, updated_opinions(own, total, heard, params.convergence))


@inline
def _start_of(rows: LatticeRows, site: int) -> int:
    """Return the index of a site's first agent, among the sorted agents."""
    return int64(rows.starts[uint64(site)])  # type: ignore[return-value]


@inline
def _extent(radius: int, size: int, torus: bool) -> tuple[int, int]:
    """Return how many sites an agent sees back and ahead, with no site twice on a small torus."""
    return (min(radius, (size - 1) >> 1), min(radius, size >> 1)) if torus else (radius, radius)


@inline
def _add_range(
    rows: LatticeRows,
    start: int,
    count: int,
    bounds: tuple[Lanes, Lanes],
    own: Lanes,
    reach: int,
    sums: Sums,
) -> Sums:
    """Return the sums with `count` sorted opinions from `start` on added, where met within reach.

    A lane meets only the sites strictly between its two `bounds`, so it is safe to read a little
    too far.
    """
    for at in range(start, start + count, _UNROLL):
        for k in range(_UNROLL):
            site, other = rows.site[uint64(at + k)], rows.old[uint64(at + k)]
            sums = add_if_in_reach(sums, other, own, reach, (bounds[0] < site) & (bounds[1] > site))
    return sums
