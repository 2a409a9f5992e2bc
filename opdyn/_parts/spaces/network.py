"""Agents stay on the nodes of a network, and meet their neighbours."""

import weakref
from typing import NamedTuple

import numpy as np
from numpy import int64, uint32

from opdyn._engine.part import Part, Run
from opdyn._kernel.jit import compiled, inline
from opdyn._model.graph import Graph
from opdyn._parts.spaces.space import Space, constant, unweighted, weighted


class Neighbours(NamedTuple):
    """Node i hears `near[starts[i] : starts[i + 1]]`."""

    starts: np.ndarray
    near: np.ndarray
    weights: np.ndarray  # empty if all are 1
    by_degree: np.ndarray  # loops of one length then follow each other, and the CPU foresees them


_lists = weakref.WeakKeyDictionary[Graph, Neighbours]()


def network(graph: Graph) -> Space:
    lists, weight_of = neighbours(graph), unweighted if graph.weights is None else weighted
    return Space(Part(_of_node, lists), lists.by_degree, weight_of, not graph.directed)


def neighbours(graph: Graph) -> Neighbours:
    if graph not in _lists:
        weights = np.zeros(0) if graph.weights is None else graph.weights
        starts, near, weights = _sort_by_node(graph.nodes, graph.links, weights, graph.directed)
        by_degree = np.argsort(np.diff(starts), kind="stable").astype(uint32)
        _lists[graph] = Neighbours(*map(constant, (starts, near, weights, by_degree)))
    return _lists[graph]


@inline
def _of_node(run: Run, lists: Neighbours, i: int) -> tuple[int64, int64]:
    return int64(lists.starts[uint32(i)]), int64(lists.starts[uint32(i + 1)])


@compiled
def _sort_by_node(
    nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ends = 1 if directed else 2
    starts = np.zeros(nodes + 2, uint32)
    for k in range(len(links)):
        for end in range(ends):
            starts[links[k, end] + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    near, in_order = np.empty(ends * len(links), uint32), np.empty(ends * len(weights))
    for k in range(len(links)):
        for end in range(ends):
            place = starts[links[k, end] + 1]
            starts[links[k, end] + 1], near[place] = place + 1, links[k, 1 - end]
            if len(weights):
                in_order[place] = weights[k]
    return starts[:-1], near, in_order
