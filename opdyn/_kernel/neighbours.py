"""The opinion rule on a fixed network, a node to a lane.

Nodes of about the same degree share a register, and go through their neighbours together.
A node that has run out hears itself, which adds nothing to its sum.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32

from opdyn._kernel.crowd import Crowd, World, pulled
from opdyn._kernel.jit import compiled, hot, in_place
from opdyn._kernel.lanes import LANES, padded_zeros, store, where
from opdyn._kernel.records import gather
from opdyn._spec.ticks import DIAL

_HALF = 15  # sums are kept in two halves, since a whole one would not fit in a lane
MAX_DEGREE = 1 << 16


class Bundles(NamedTuple):
    nodes: np.ndarray  # LANES to a bundle
    rounds: np.ndarray  # the highest degree in each bundle
    near: np.ndarray  # by bundle, then round, then lane
    idle: np.ndarray  # each node's rounds without a neighbour
    low: np.ndarray  # this and the rest are working space, in the order of `nodes`
    high: np.ndarray
    heard: np.ndarray


def make_bundles(starts: np.ndarray, near: np.ndarray, by_degree: np.ndarray) -> Bundles:
    nodes = np.pad(by_degree, (0, -len(by_degree) % LANES), "edge")
    degrees = np.diff(starts)[nodes].astype(np.int32)
    rounds = degrees.reshape(-1, LANES).max(axis=1)
    fixed = (
        nodes,
        rounds,
        _interleave(starts, near, nodes, rounds),
        rounds.repeat(LANES) - degrees,
    )
    for array in fixed:
        array.flags.writeable = False
    return Bundles(*fixed, *(padded_zeros(len(nodes)) for _ in range(3)))


@in_place
def pull_neighbours(crowd: Crowd, world: World, bundles: Bundles, step: int) -> None:
    _listen(crowd.ticks, world.reach, bundles)
    for k in range(len(crowd.ticks)):
        i, counted = bundles.nodes[k], bundles.heard[k]
        total = (bundles.high[k] << _HALF) + bundles.low[k] - counted * world.reach
        heard = 1 + counted - bundles.idle[k]
        crowd.ticks[i] = pulled(crowd.ticks[i], total, heard, world.convergence)


@hot
def _listen(ticks: np.ndarray, reach: int, bundles: Bundles) -> None:
    at = 0
    for bundle in range(len(bundles.rounds)):
        # Counted from the lowest opinion in reach, one comparison tests both sides.
        lowest = gather(ticks, bundles.nodes, bundle * LANES) - reach
        low = high = heard = lowest & 0
        for _ in range(bundles.rounds[bundle]):
            above = (gather(ticks, bundles.near, at) - lowest) & (DIAL - 1)
            near = above <= 2 * reach
            above = where(near, above, 0)
            low, high = low + (above & (1 << _HALF) - 1), high + (above >> _HALF)
            heard, at = heard + near, at + LANES
        store(bundles.low, bundle * LANES, low)
        store(bundles.high, bundle * LANES, high)
        store(bundles.heard, bundle * LANES, heard)


@compiled
def _interleave(
    starts: np.ndarray, near: np.ndarray, nodes: np.ndarray, rounds: np.ndarray
) -> np.ndarray:
    bundled, at = np.empty(LANES * rounds.sum(), uint32), 0
    for bundle in range(len(rounds)):
        for k in range(rounds[bundle]):
            for i in nodes[bundle * LANES : (bundle + 1) * LANES]:
                bundled[at] = near[starts[i] + k] if starts[i] + k < starts[i + 1] else i
                at += 1
    return bundled
