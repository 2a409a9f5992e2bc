"""The opinion rule on a fixed network, a node to a lane.

Nodes of about the same degree share a register, and go through their neighbours together.
A node that has run out hears itself, which adds nothing to its sum.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import compiled, in_place
from opdyn._kernel.lanes import LANES, load, padded_zeros, store
from opdyn._kernel.listening import differences, hear, nothing_heard, pulled_in_lanes
from opdyn._kernel.records import gather


class Bundles(NamedTuple):
    nodes: np.ndarray  # LANES to a bundle
    rounds: np.ndarray  # the highest degree in each bundle
    near: np.ndarray  # by bundle, then round, then lane
    idle: np.ndarray  # each node's rounds without a neighbour
    new: np.ndarray  # working space, in the order of `nodes`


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
    return Bundles(*fixed, padded_zeros(len(nodes)))


@in_place
def pull_neighbours(crowd: Crowd, world: World, bundles: Bundles, step: int) -> None:
    ticks, reach, at = crowd.ticks, world.reach, 0
    for bundle in range(len(bundles.rounds)):
        own = gather(ticks, bundles.nodes, bundle * LANES)
        sums = nothing_heard(own)
        for _ in range(bundles.rounds[bundle]):
            sums, at = hear(sums, gather(ticks, bundles.near, at), own, reach), at + LANES
        total, heard = differences(sums, reach), sums[2] + 1 - load(bundles.idle, bundle * LANES)
        store(bundles.new, bundle * LANES, pulled_in_lanes(own, total, heard, world.convergence))
    for k in range(len(ticks)):
        ticks[bundles.nodes[k]] = bundles.new[k]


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
