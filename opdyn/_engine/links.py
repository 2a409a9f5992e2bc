"""A network whose links an update rule can move.

Each node's neighbours stand side by side and in order, so a run depends only on which links there
are, and not on how they came about. Adding or removing a link costs as much as its ends' degrees.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._engine.float_state import FloatState, room_for_lists
from opdyn._engine.spaces import HasNeighbours, Neighbourhood, neighbour_lists
from opdyn._engine.stages import NOBODY, Integer, read_only
from opdyn._kernel.jit import inline, seldom_called, shared
from opdyn._kernel.streams import uniform
from opdyn._model.graph import Graph

_START, _DEGREE, _ROOM = range(3)
_SPARE = 4  # entries in each list at first


class Adjacency(NamedTuple):
    """A list of neighbours for each node. One that outgrows its room moves to the array's end."""

    neighbours: np.ndarray
    n_used: np.ndarray  # one number: the entries of `neighbours` that lists have been given
    lists: np.ndarray  # a row a node: the start, the degree and the room of its list
    degree_sums: np.ndarray  # a Fenwick tree of the degrees; empty unless links are drawn

    @property
    def lasting_arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays that a saved run must keep."""
        return self.neighbours[: self.n_used[0]], self.n_used, self.lists, self.degree_sums

    def links(self) -> np.ndarray:
        """Return the present links, as `Graph.tidy` would."""
        node, entry = _entries(self.lists)
        pairs = np.column_stack([node, self.neighbours[entry]]).astype(np.int32)
        return pairs[pairs[:, 0] < pairs[:, 1]]


def on_changing_network(graph: Graph, draws_links: bool) -> Neighbourhood:
    """Return the neighbourhood in which agent i stays on node i, and its links can be moved."""
    fixed = neighbour_lists(graph)
    degree = np.diff(fixed.starts.astype(np.int64))
    ends = np.cumsum(degree + _SPARE)
    lists = np.column_stack([ends - degree - _SPARE, degree, degree + _SPARE]).astype(uint32)
    neighbours = np.empty(room_for_lists(graph.nodes, len(graph.links)), uint32)
    neighbours[_entries(lists)[1]] = fixed.neighbours
    node = np.arange(graph.nodes + 1 if draws_links else 0)
    degree_sums = fixed.starts[node].astype(np.int64) - fixed.starts[node & (node - 1)]
    data = Adjacency(neighbours, ends[-1:], lists, degree_sums)
    return Neighbourhood(_find_linked, data, read_only(np.arange(graph.nodes, dtype=uint32)))


def _entries(lists: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each entry of the lists its node, and its index in the array of neighbours."""
    start, degree = lists[:, _START].astype(np.int64), lists[:, _DEGREE].astype(np.int64)
    node = np.repeat(np.arange(len(lists)), degree)
    return node, np.arange(len(node)) + (start + degree - np.cumsum(degree))[node]


@inline
def _find_linked(state: FloatState, links: Adjacency, i: int) -> tuple[int64, int64]:
    """Return the range of `links.neighbours` that holds the neighbours of node i."""
    start = int64(links.lists[uint32(i), _START])
    return start, start + int64(links.lists[uint32(i), _DEGREE])


@inline
def search(space: HasNeighbours, start: Integer, end: Integer, j: Integer) -> tuple[int, bool]:
    """Return where node j belongs in an ordered range of neighbours, and whether it is there."""
    place, last = start, end
    while last - place > 16:
        middle = (place + last) >> 1
        if space.neighbours[uint64(middle)] < j:
            place = middle + 1
        else:
            last = middle
    for k in range(place, last):  # counting is quicker than a branch that cannot be predicted
        place += space.neighbours[uint64(k)] < j
    return place, place < end and space.neighbours[uint64(place)] == j


@shared
def link(links: Adjacency, i: int, j: int) -> None:
    """Link two different nodes, unless they are linked."""
    seldom_called()
    _add_neighbour(links, i, j)
    _add_neighbour(links, j, i)


@shared
def unlink(links: Adjacency, i: int, j: int) -> None:
    """Remove the link between two nodes. Raise ValueError if there is none."""
    seldom_called()
    _remove_neighbour(links, i, j)
    _remove_neighbour(links, j, i)


@inline
def _add_neighbour(links: Adjacency, i: Integer, j: Integer) -> None:
    """Put node j in node i's list, unless it is there."""
    row, neighbours = uint32(i), links.neighbours
    start, degree = int64(links.lists[row, _START]), int64(links.lists[row, _DEGREE])
    place, is_there = search(links, start, start + degree, j)
    if is_there:
        return
    if degree == links.lists[row, _ROOM]:
        moved = links.n_used[0]
        if moved + 2 * degree > len(neighbours):
            raise OverflowError("the network has grown too dense; make fewer links")
        for k in range(degree):
            neighbours[uint64(moved + k)] = neighbours[uint64(start + k)]
        links.lists[row, _START], links.lists[row, _ROOM] = moved, 2 * degree
        links.n_used[0], place, start = moved + 2 * degree, place + moved - start, moved
    carried = uint32(j)
    for k in range(place, start + degree + 1):
        neighbours[uint64(k)], carried = carried, neighbours[uint64(k)]
    _change_degree(links, row, 1)


@inline
def _remove_neighbour(links: Adjacency, i: Integer, j: Integer) -> None:
    """Take node j out of node i's list. Raise ValueError if it is not there."""
    row, neighbours = uint32(i), links.neighbours
    start = int64(links.lists[row, _START])
    end = start + int64(links.lists[row, _DEGREE])
    place, is_there = search(links, start, end, j)
    if not is_there:
        raise ValueError("world.unlink was given two agents who are not linked")
    carried = uint32(0)
    for k in range(end - 1, place - 1, -1):
        neighbours[uint64(k)], carried = carried, neighbours[uint64(k)]
    _change_degree(links, row, -1)


@inline
def _change_degree(links: Adjacency, i: Integer, change: int) -> None:
    """Add to a node's degree, and to the sums of degrees if those are kept."""
    links.lists[i, _DEGREE] += change
    node = int64(i) + 1
    while node < len(links.degree_sums):
        links.degree_sums[node] += change
        node += node & -node


@inline
def draw_link_end(
    state: FloatState, links: Adjacency, key: uint64, step: int
) -> tuple[int64, int64, int]:
    """Draw a random end of a random link. Return it, the other end, and the weight 1.

    Both ends are NOBODY if there is no link.
    """
    sums, total, node = links.degree_sums, 0, len(links.lists)
    while node:
        total, node = total + sums[node], node & (node - 1)
    if not total:
        return int64(NOBODY), int64(NOBODY), 1
    rank, stride = int(uniform(key, step) * total), 1
    while 2 * stride < len(sums):
        stride *= 2
    while stride:
        if node + stride < len(sums) and sums[node + stride] <= rank:
            node, rank = node + stride, rank - sums[node + stride]
        stride >>= 1
    return int64(node), int64(links.neighbours[links.lists[node, _START] + rank]), 1
