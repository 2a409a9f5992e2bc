"""Coarse-graining: a patch is the like-minded agents of one block of the lattice.

A patch's mean is far steadier than one agent's opinion, so wide bands, sparse lattices
and stragglers do not disturb what is built on patches.
"""

import math
from typing import NamedTuple

import numpy as np

from opdyn._kernel.crowd import Crowd, World, difference
from opdyn._kernel.jit import compiled, inner
from opdyn._model.ticks import DIAL

MIN_AGENTS = 3  # fewer are stragglers
MAX_SPREAD = 0.36  # of the reach; a wider cluster is a blur, not part of a sheet


class Patches(NamedTuple):
    """Patches in the order of their blocks: block b has those from first[b] to first[b + 1]."""

    columns: int
    rows: int
    first: np.ndarray
    block: np.ndarray
    size: np.ndarray
    mean: np.ndarray  # in ticks
    spread: np.ndarray  # the standard deviation, in ticks


def find_patches(crowd: Crowd, world: World, columns: int, rows: int) -> Patches:
    keys = _keys(crowd, world, columns, rows)
    keys.sort()  # NumPy's sort uses vector instructions; Numba's does not
    return Patches(columns, rows, *_cluster(keys, columns * rows, world.reach))


@compiled
def closest_layers(patches: Patches) -> int:
    """The smallest difference between two patches of one block, in ticks."""
    closest = DIAL
    for k in range(1, len(patches.block)):
        if patches.block[k] == patches.block[k - 1]:
            closest = min(closest, abs(difference(patches.mean[k], patches.mean[k - 1])))
    return closest


@compiled
def _keys(crowd: Crowd, world: World, columns: int, rows: int) -> np.ndarray:
    """Each agent's block, then its opinion, in one number."""
    keys = np.empty(len(crowd.x), np.int64)
    per_x, per_y = columns / world.width, rows / world.height
    for i in range(len(keys)):
        block = int((crowd.y[i] + 0.5) * per_y) * columns + int((crowd.x[i] + 0.5) * per_x)
        keys[i] = block * DIAL + crowd.ticks[i]
    return keys


@compiled
def _cluster(keys: np.ndarray, blocks: int, reach: int) -> tuple[np.ndarray, ...]:
    most = len(keys) // MIN_AGENTS + 1
    first = np.zeros(blocks + 1, np.int64)
    block, size, mean = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    spread = np.empty(most)
    count = end = 0
    for b in range(blocks):
        start = end
        while end < len(keys) and keys[end] < (b + 1) * DIAL:
            end += 1
        members = keys[start:end]
        at, left = _after_widest_gap(members), len(members)
        while left:
            size[count], mean[count], spread[count] = _next_cluster(members, at, left, reach // 2)
            at, left = at + size[count], left - size[count]
            block[count] = b
            count += size[count] >= MIN_AGENTS and spread[count] <= MAX_SPREAD * reach
        first[b + 1] = count
    return first, block[:count], size[:count], mean[:count], spread[:count]


@inner
def _after_widest_gap(members: np.ndarray) -> int:
    """Counted from the end, so that going on from there wraps round the circle."""
    widest = after = 0
    for k in range(len(members)):
        gap = (members[k] - members[k - 1]) & (DIAL - 1)
        widest, after = max(gap, widest), k if gap > widest else after
    return after - len(members)


@inner
def _next_cluster(members: np.ndarray, at: int, most: int, split: int) -> tuple[int, int, float]:
    """Size, mean and spread of the opinions from `at` up to the next gap wider than `split`."""
    size, offset, total, squares = 1, 0, 0, 0.0
    while size < most:
        gap = (members[at + size] - members[at + size - 1]) & (DIAL - 1)
        if gap > split:
            break
        offset += gap
        size, total, squares = size + 1, total + offset, squares + float(offset) * offset
    variance = max(0.0, squares / size - (total / size) ** 2)
    return size, (members[at] + total // size) & (DIAL - 1), math.sqrt(variance)
