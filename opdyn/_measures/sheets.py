"""Sheets: the surfaces that opinions form over the lattice, and how they wind round the torus.

First the lattice is cut into blocks. A *patch* is the like-minded agents of one block. Its mean is
far steadier than one agent's opinion, so wide bands, sparse lattices and stragglers do no harm.

A *sheet* is patches linked to like-minded patches in the blocks around them. It is unrolled as it
is explored, so each patch gets a place and an opinion that do not wrap. Meeting a patch again,
somewhere else, closes a loop: so many laps along x and y, and so many turns of the opinion circle.
The loops give the winding, however bent the sheet is.
"""

import math
from typing import NamedTuple

import numpy as np

from opdyn._kernel.arrays import AgentArrays, KernelParameters, difference
from opdyn._kernel.jit import compiled, inline, internal
from opdyn._model.opinions import FIXED_ONE
from opdyn._model.verdict import MAJOR_SHARE

MIN_AGENTS = 3  # of a patch; fewer are stragglers
MAX_SPREAD = 0.36  # of the reach; opinions that spread more are a blur, not a patch
_MAX_STEP = 0.75  # of the reach: the most that linked patches may differ
_MIN_COVER, _MAX_COVER = 0.8, 1.03  # patches per block and layer, in a whole sheet


class Patches(NamedTuple):
    """Patches in the order of their blocks: block b has those from first[b] to first[b + 1]."""

    columns: int
    rows: int
    first: np.ndarray
    block: np.ndarray
    size: np.ndarray
    mean: np.ndarray  # in ticks; of a vector, the component whose winding is being read
    spread: np.ndarray  # the standard deviation, in ticks
    vector: np.ndarray  # the mean with a column for each component, by which patches are linked


class Sheet(NamedTuple):
    """One sheet. Its period is turns_x / laps along x, and turns_y / laps along y."""

    agents: int
    whole: bool  # it covers the lattice, evenly, and has no vortex
    vortex: bool
    turns_x: int
    turns_y: int
    laps: int
    span: float  # from its lowest opinion to its highest, in ticks
    bend: float  # its root mean square distance from a plane, beyond sampling noise, in ticks
    steepest: int  # the largest difference across a link, in ticks


def find_patches(agents: AgentArrays, params: KernelParameters, columns: int, rows: int) -> Patches:
    """Cut the lattice into so many blocks, and the opinions of each block into patches.

    Agents who are too few or too spread for a patch are left out; see `_split_into_patches`.
    """
    keys = _sort_keys(agents, params, columns, rows)
    keys.sort()  # NumPy's sort uses vector instructions; Numba's does not
    first, block, size, mean, spread = _split_into_patches(keys, columns * rows, params.reach)
    return Patches(columns, rows, first, block, size, mean, spread, mean.reshape(-1, 1))


@compiled
def closest_layers(patches: Patches) -> int:
    """Return the smallest difference between two successive patches of one block, in ticks.

    It is `FIXED_ONE`, the whole circle, if no block has two.
    """
    closest = FIXED_ONE
    for k in range(1, len(patches.block)):
        if patches.block[k] == patches.block[k - 1]:
            closest = min(closest, abs(difference(patches.mean[k], patches.mean[k - 1])))
    return closest


@compiled
def _sort_keys(
    agents: AgentArrays, params: KernelParameters, columns: int, rows: int
) -> np.ndarray:
    """Return a number for each agent that sorts it by block, and then by opinion."""
    keys = np.empty(len(agents.x), np.int64)
    per_x, per_y = columns / params.width, rows / params.height
    for i in range(len(keys)):
        block = int((agents.y[i] + 0.5) * per_y) * columns + int((agents.x[i] + 0.5) * per_x)
        keys[i] = block * FIXED_ONE + agents.ticks[i]
    return keys


@compiled
def _split_into_patches(keys: np.ndarray, blocks: int, reach: int) -> tuple[np.ndarray, ...]:
    """Return the arrays of `Patches`, from sorted keys. A gap over half the reach ends a patch.

    One with under 3 agents, or a standard deviation over 0.36 of the reach, is dropped.
    """
    most = len(keys) // MIN_AGENTS + 1
    first = np.zeros(blocks + 1, np.int64)
    block, size, mean = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    spread = np.empty(most)
    count = end = 0
    for b in range(blocks):
        start = end
        while end < len(keys) and keys[end] < (b + 1) * FIXED_ONE:
            end += 1
        members = keys[start:end]
        at, left = _after_widest_gap(members), len(members)
        while left:
            size[count], mean[count], spread[count] = _next_patch(members, at, left, reach // 2)
            at, left = at + size[count], left - size[count]
            block[count] = b
            count += size[count] >= MIN_AGENTS and spread[count] <= MAX_SPREAD * reach
        first[b + 1] = count
    return first, block[:count], size[:count], mean[:count], spread[:count]


@internal
def _after_widest_gap(members: np.ndarray) -> int:
    """Return the index after the widest gap in sorted opinions.

    The index is negative, so that counting up from it wraps round the circle.
    """
    widest = after = 0
    for k in range(len(members)):
        gap = (members[k] - members[k - 1]) & (FIXED_ONE - 1)
        widest, after = max(gap, widest), k if gap > widest else after
    return after - len(members)


@internal
def _next_patch(members: np.ndarray, at: int, most: int, split: int) -> tuple[int, int, float]:
    """Return the size, mean and spread of the opinions from `at` up to a gap wider than `split`.

    It takes at most `most` agents. The spread is a standard deviation, in ticks like the mean.
    """
    size, offset, total, squares = 1, 0, 0, 0.0
    while size < most:
        gap = (members[at + size] - members[at + size - 1]) & (FIXED_ONE - 1)
        if gap > split:
            break
        offset += gap
        size, total, squares = size + 1, total + offset, squares + float(offset) * offset
    variance = max(0.0, squares / size - (total / size) ** 2)
    return size, (members[at] + total // size) & (FIXED_ONE - 1), math.sqrt(variance)


@compiled
def find_sheets(patches: Patches, params: KernelParameters, n_agents: int) -> list[Sheet]:
    """Link the patches into sheets, and return those that hold over 10% of the agents."""
    unrolled = np.zeros((len(patches.size), 3), np.int64)  # column, row, opinion
    seen = np.zeros(len(patches.size), np.bool_)
    queue = np.empty(len(patches.size), np.int64)
    sheets = []
    for root in range(len(seen)):
        if not seen[root]:
            count, loops, steepest = _explore_sheet(patches, params, root, unrolled, seen, queue)
            size = 0
            for patch in queue[:count]:
                size += patches.size[patch]
            if size > MAJOR_SHARE * n_agents:
                members = queue[:count]
                sheets.append(
                    _describe_sheet(patches, params, members, unrolled, loops, size, steepest)
                )
    return sheets


@internal
def _explore_sheet(
    patches: Patches,
    params: KernelParameters,
    root: int,
    unrolled: np.ndarray,
    seen: np.ndarray,
    queue: np.ndarray,
) -> tuple[int, list[tuple[int, int, int]], int]:
    """Visit the sheet of the patch `root`, breadth first, and fill in `unrolled` and `seen`.

    Return the number of its patches, which are left at the head of `queue`; its distinct loops, as
    laps along x, laps along y and turns of opinion; and the largest difference across a link.
    """
    columns, rows = patches.columns, patches.rows
    loops = [(0, 0, 0)]
    queue[0], seen[root], done, count, steepest = root, True, 0, 1, 0
    while done < count:
        patch, done = queue[done], done + 1
        row, column = divmod(patches.block[patch], columns)
        for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            u = _next_block(column, dx, columns, params.torus)
            v = _next_block(row, dy, rows, params.torus)
            if u < 0 or v < 0:
                continue
            for other in range(patches.first[v * columns + u], patches.first[v * columns + u + 1]):
                if _distance(patches.vector, patch, other) > _MAX_STEP * params.reach:
                    continue
                rise = difference(patches.mean[other], patches.mean[patch])
                steepest = max(steepest, rise)
                x, y = unrolled[patch, 0] + dx, unrolled[patch, 1] + dy
                z = unrolled[patch, 2] + rise
                if not seen[other]:
                    unrolled[other, 0], unrolled[other, 1], unrolled[other, 2] = x, y, z
                    queue[count], seen[other], count = other, True, count + 1
                x, y, z = x - unrolled[other, 0], y - unrolled[other, 1], z - unrolled[other, 2]
                if x or y or z:
                    loop = (x // columns, y // rows, z // FIXED_ONE)
                    if loop not in loops:
                        loops.append(loop)
    return count, loops, steepest


@inline
def _distance(vectors: np.ndarray, one: int, other: int) -> float:
    """Return the Euclidean distance between two rows of opinions, in ticks."""
    squares = 0.0
    for axis in range(vectors.shape[1]):
        squares += float(difference(vectors[one, axis], vectors[other, axis])) ** 2
    return math.sqrt(squares)


@internal
def _next_block(position: int, step: int, size: int, wraps: bool) -> int:
    """Return the column or row one `step` on. Past an edge it wraps if `wraps`, and else is -1."""
    position += step
    if 0 <= position < size:
        return position
    return position % size if wraps else -1


@internal
def _solve_winding(loops: list[tuple[int, int, int]]) -> tuple[int, int, int, bool]:
    """Solve turns = (turns_x * laps_x + turns_y * laps_y) / laps for every loop at once.

    Return turns_x, turns_y, laps, and whether there is a vortex: a loop that winds in opinion
    alone, so that no solution fits them all. `laps` is 0 if the loops do not go round both ways.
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


@internal
def _describe_sheet(
    patches: Patches,
    params: KernelParameters,
    members: np.ndarray,
    unrolled: np.ndarray,
    loops: list[tuple[int, int, int]],
    agents: int,
    steepest: int,
) -> Sheet:
    """Measure the winding, cover and bend of the sheet that the patches `members` form."""
    turns_x, turns_y, laps, vortex = _solve_winding(loops)
    closed = laps > 0 or not params.torus
    laps = max(laps, 1)
    cover = len(members) / (patches.columns * patches.rows * laps)
    whole = closed and not vortex and _MIN_COVER <= cover <= _MAX_COVER

    slope_x, slope_y = turns_x / (laps * patches.columns), turns_y / (laps * patches.rows)
    low = high = total = squares = scatter = 0.0
    for patch in members:
        x, y, z = unrolled[patch, 0], unrolled[patch, 1], float(unrolled[patch, 2])
        residual, size = z - FIXED_ONE * (slope_x * x + slope_y * y), patches.size[patch]
        low, high = min(low, z), max(high, z)
        total, squares = total + size * residual, squares + size * residual * residual
        scatter += size * patches.spread[patch] ** 2
    variance = scatter / (agents - len(members))
    excess = squares / agents - (total / agents) ** 2 - variance * len(members) / agents
    bend = math.sqrt(max(0.0, excess))
    return Sheet(agents, whole, vortex, turns_x, turns_y, laps, high - low, bend, steepest)
