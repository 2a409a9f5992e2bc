"""Blocks of the lattice, over which the classifier and the local measures average opinions.

This module needs no Numba, so the measures can import it when a sweep file is read.
"""

import math

import numpy as np

AGENTS_PER_BLOCK = 12  # enough for a steady mean, and few enough to follow a steep sheet


def block_grid(width: int, height: int, blocks: float) -> tuple[int, int]:
    """Return the columns and rows that cut a lattice into about so many squarish blocks."""
    blocks, (short, long) = max(1.0, blocks), sorted((width, height))
    across = max(1, min(short, round(math.sqrt(blocks * short / long) + 0.25)))
    along = max(1, min(long, int(blocks / across)))
    return (along, across) if width >= height else (across, along)


def block_numbers(x: np.ndarray, y: np.ndarray, width: int, height: int) -> np.ndarray:
    """Return each agent's block, with the lattice cut into blocks of about 12 agents."""
    columns, rows = block_grid(width, height, len(x) / AGENTS_PER_BLOCK)
    return y.astype(np.int64) * rows // height * columns + x.astype(np.int64) * columns // width


def block_sums(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Add up the agents' complex values for each block."""
    return np.bincount(block, values.real) + 1j * np.bincount(block, values.imag)
