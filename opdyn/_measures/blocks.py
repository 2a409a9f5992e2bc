"""Blocks of the lattice, over which the classifier and the local measures average opinions.

This module needs no Numba, so the measures can import it when a sweep file is read.
"""

import math
from collections.abc import Iterator

import numpy as np

AGENTS_PER_BLOCK = 12  # enough for a steady mean, and few enough to follow a steep sheet


def block_grid(width: int, height: int, blocks: float) -> tuple[int, int]:
    """Return the columns and rows that cut a lattice into about so many squarish blocks."""
    blocks, (short, long) = max(1.0, blocks), sorted((width, height))
    across = max(1, min(short, round(math.sqrt(blocks * short / long) + 0.25)))
    along = max(1, min(long, int(blocks / across)))
    return (along, across) if width >= height else (across, along)


def block_grids(width: int, height: int, n_agents: int) -> Iterator[tuple[int, int]]:
    """Yield the columns and rows of ever larger blocks, while a winding could still be seen.

    Small blocks suit steep sheets, and large ones suit thin or wide sheets.
    """
    for factor in (1, 2, 4, 8):
        columns, rows = block_grid(width, height, n_agents / (AGENTS_PER_BLOCK * factor))
        if max(columns, rows) < min(4, max(width, height)):
            return
        yield columns, rows


def block_numbers(x: np.ndarray, y: np.ndarray, width: int, height: int) -> np.ndarray:
    """Return each agent's block, with the lattice cut into blocks of about 12 agents."""
    columns, rows = block_grid(width, height, len(x) / AGENTS_PER_BLOCK)
    return blocks_of(x, y, width, height, columns, rows)


def blocks_of(
    x: np.ndarray, y: np.ndarray, width: int, height: int, columns: int, rows: int
) -> np.ndarray:
    """Return each agent's block, with the lattice cut into so many columns and rows."""
    return y.astype(np.int64) * rows // height * columns + x.astype(np.int64) * columns // width


def block_sums(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Add up the agents' complex values for each block."""
    return np.bincount(block, values.real) + 1j * np.bincount(block, values.imag)
