"""Sheets: patches linked to like-minded patches in the blocks around them.

A sheet is unrolled as it is explored, so each patch gets a place and an opinion that do not wrap.
Meeting a patch again, somewhere else, closes a loop: so many laps along x and y, and so many
turns of the opinion circle. The loops give the winding, however bent the sheet is.
"""

import math
from typing import NamedTuple

import numpy as np

from opdyn._classify.groups import MAJOR_SHARE
from opdyn._classify.patches import Patches
from opdyn._kernel.crowd import World, difference
from opdyn._kernel.jit import compiled, inner
from opdyn._model.ticks import DIAL

_MAX_STEP = 0.75  # of the reach: the most that linked patches may differ
_MIN_COVER, _MAX_COVER = 0.8, 1.03  # patches per block and layer, in a whole sheet


class Sheet(NamedTuple):
    """The period is turns_x / laps along x, and turns_y / laps along y."""

    agents: int
    whole: bool  # it covers the lattice, evenly, and has no vortex
    vortex: bool
    turns_x: int
    turns_y: int
    laps: int
    span: float  # from its lowest opinion to its highest, in ticks
    bend: float  # its root mean square distance from a plane, beyond sampling noise, in ticks
    steepest: int  # the largest difference across a link, in ticks


@compiled
def find_sheets(patches: Patches, world: World, agents: int) -> list[Sheet]:
    """The sheets that hold a major share of the agents."""
    unrolled = np.zeros((len(patches.size), 3), np.int64)  # column, row, opinion
    seen = np.zeros(len(patches.size), np.bool_)
    queue = np.empty(len(patches.size), np.int64)
    sheets = []
    for root in range(len(seen)):
        if not seen[root]:
            count, loops, steepest = _explore(patches, world, root, unrolled, seen, queue)
            size = 0
            for patch in queue[:count]:
                size += patches.size[patch]
            if size > MAJOR_SHARE * agents:
                members = queue[:count]
                sheets.append(_describe(patches, world, members, unrolled, loops, size, steepest))
    return sheets


@inner
def _explore(
    patches: Patches,
    world: World,
    root: int,
    unrolled: np.ndarray,
    seen: np.ndarray,
    queue: np.ndarray,
) -> tuple[int, list[tuple[int, int, int]], int]:
    """Breadth first from `root`. Leaves the sheet's patches at the head of `queue`."""
    columns, rows = patches.columns, patches.rows
    loops = [(0, 0, 0)]
    queue[0], seen[root], done, count, steepest = root, True, 0, 1, 0
    while done < count:
        patch, done = queue[done], done + 1
        row, column = divmod(patches.block[patch], columns)
        for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            u, v = _step(column, dx, columns, world.torus), _step(row, dy, rows, world.torus)
            if u < 0 or v < 0:
                continue
            for other in range(patches.first[v * columns + u], patches.first[v * columns + u + 1]):
                rise = difference(patches.mean[other], patches.mean[patch])
                if abs(rise) > _MAX_STEP * world.reach:
                    continue
                steepest = max(steepest, rise)
                x, y = unrolled[patch, 0] + dx, unrolled[patch, 1] + dy
                z = unrolled[patch, 2] + rise
                if not seen[other]:
                    unrolled[other, 0], unrolled[other, 1], unrolled[other, 2] = x, y, z
                    queue[count], seen[other], count = other, True, count + 1
                x, y, z = x - unrolled[other, 0], y - unrolled[other, 1], z - unrolled[other, 2]
                if x or y or z:
                    loop = (x // columns, y // rows, z // DIAL)
                    if loop not in loops:
                        loops.append(loop)
    return count, loops, steepest


@inner
def _step(position: int, step: int, size: int, wraps: bool) -> int:
    """The next block, or -1 past a wall."""
    position += step
    if 0 <= position < size:
        return position
    return position % size if wraps else -1


@inner
def _winding(loops: list[tuple[int, int, int]]) -> tuple[int, int, int, bool]:
    """Solve turns = (turns_x * laps_x + turns_y * laps_y) / laps for every loop at once.

    `laps` is 0 if the loops do not go round both ways. The flag says that no solution
    fits them all: some loop winds in opinion alone, round a vortex.
    """
    turns_x = turns_y = laps = 0
    for a, b, c in loops:
        for p, q, r in loops:
            if not laps and a * q - b * p > 0:
                turns_x, turns_y, laps = c * q - b * r, a * r - c * p, a * q - b * p
    vortex = False
    for a, b, c in loops:
        vortex |= c * laps != turns_x * a + turns_y * b or (a == 0 and b == 0 and c != 0)
    common = max(1, math.gcd(math.gcd(turns_x, turns_y), laps))
    return turns_x // common, turns_y // common, laps // common, vortex


@inner
def _describe(
    patches: Patches,
    world: World,
    members: np.ndarray,
    unrolled: np.ndarray,
    loops: list[tuple[int, int, int]],
    agents: int,
    steepest: int,
) -> Sheet:
    turns_x, turns_y, laps, vortex = _winding(loops)
    closed = laps > 0 or not world.torus
    laps = max(laps, 1)
    cover = len(members) / (patches.columns * patches.rows * laps)
    whole = closed and not vortex and _MIN_COVER <= cover <= _MAX_COVER

    slope_x, slope_y = turns_x / (laps * patches.columns), turns_y / (laps * patches.rows)
    low = high = total = squares = scatter = 0.0
    for patch in members:
        x, y, z = unrolled[patch, 0], unrolled[patch, 1], float(unrolled[patch, 2])
        residual, size = z - DIAL * (slope_x * x + slope_y * y), patches.size[patch]
        low, high = min(low, z), max(high, z)
        total, squares = total + size * residual, squares + size * residual * residual
        scatter += size * patches.spread[patch] ** 2
    variance = scatter / (agents - len(members))
    excess = squares / agents - (total / agents) ** 2 - variance * len(members) / agents
    bend = math.sqrt(max(0.0, excess))
    return Sheet(agents, whole, vortex, turns_x, turns_y, laps, high - low, bend, steepest)
