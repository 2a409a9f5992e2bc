"""How each component of an opinion winds, for walkers whose opinions lie on a torus.

Patches and sheets are those of `sheets.py`, with Euclidean distances between whole opinions. So two
sheets stay apart even where one of their components is the same, and each may wind in its own way.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow `spatial` only on first use

from opdyn._kernel.arrays import KernelParameters
from opdyn._measures import membership
from opdyn._measures.blocks import block_grids, blocks_of
from opdyn._measures.sheets import MAX_SPREAD, MIN_AGENTS, Patches, find_sheets
from opdyn._model.model import Model
from opdyn._model.opinions import FIXED_ONE, OpinionSpace
from opdyn._model.state import State

_WIDEST_HEARING = 0.49  # patches that are linked across half a circle could turn either way


class Winding(NamedTuple):
    """The turns of each component of opinion for each lap of the lattice, on one sheet."""

    x: np.ndarray
    y: np.ndarray


def read_windings(model: Model, state: State) -> list[Winding]:
    """Return the winding of each sheet that has over 10% of the agents, the largest first.

    The list is empty unless they are all whole, and together hold at least half of the agents.
    """
    parts = model.parts
    if not parts.can_wind or parts.space.stays_put or state.x is None:
        return []
    width, height, torus = parts.space.grid
    typical = parts.threshold if state.threshold is None else float(np.median(state.threshold))
    threshold = min(typical, _WIDEST_HEARING)
    reach = round(threshold * FIXED_ONE)
    params = KernelParameters(width, height, torus, FIXED_ONE, threshold, reach, parts.convergence)
    for columns, rows in block_grids(width, height, len(state)):
        patches = _find_patches(parts.opinions, state, params, columns, rows)
        components = (patches._replace(mean=mean.copy()) for mean in patches.vector.T)
        # Each component gives the same sheets in the same order, but with its own turns.
        sheets = list(zip(*(find_sheets(p, params, len(state)) for p in components), strict=True))
        sheets.sort(key=lambda sheet: -sheet[0].agents)
        if any(one.vortex for sheet in sheets for one in sheet):
            break  # coarser blocks could only hide it
        hold_half = 2 * sum(sheet[0].agents for sheet in sheets) >= len(state)
        # Only a component with the longest period counts all of a sheet's layers.
        if hold_half and all(any(one.whole for one in sheet) for sheet in sheets):
            periods = ([(c.turns_x / c.laps, c.turns_y / c.laps) for c in s] for s in sheets)
            return [Winding(*np.transpose(of_sheet)) for of_sheet in periods]
    return []


def _find_patches(
    opinions: OpinionSpace, state: State, params: KernelParameters, columns: int, rows: int
) -> Patches:
    """Cut the lattice into so many blocks, and the opinions of each block into patches.

    A patch is a chain with steps of at most half the threshold. One with under 3 agents, or with a
    standard deviation over 0.36 of the threshold, is dropped.
    """
    opinion = membership.as_rows(state.opinion) % 1
    block = blocks_of(state.x, state.y, params.width, params.height, columns, rows)
    # A block's number is one more coordinate, by which all other blocks are out of reach.
    sizes = [columns * rows, *[1] * opinion.shape[1]]
    tree = scipy.spatial.KDTree(np.column_stack([block, opinion]), boxsize=sizes)
    patch = membership.by_links(
        len(state), tree.query_pairs(params.threshold / 2, output_type="ndarray").astype(np.int32)
    )
    mean, size, _ = membership.summarise(opinions, opinion, patch)
    squares = (opinions.difference(opinion, mean[patch]) ** 2).sum(axis=1)
    spread = np.sqrt(np.bincount(patch, squares) / size)
    block = block[np.unique(patch, return_index=True)[1]]
    kept = np.flatnonzero((size >= MIN_AGENTS) & (spread <= MAX_SPREAD * params.threshold))
    kept = kept[np.argsort(block[kept], stable=True)]
    first = np.searchsorted(block[kept], np.arange(columns * rows + 1))
    ticks = np.rint(mean[kept] * FIXED_ONE).astype(np.int64)
    return Patches(
        columns, rows, first, block[kept], size[kept], ticks[:, 0], spread[kept] * FIXED_ONE, ticks
    )
