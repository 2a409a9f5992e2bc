"""Cutting the lattice into blocks."""

import math


def block_grid(width: int, height: int, blocks: float) -> tuple[int, int]:
    """Columns and rows of about that many blocks, each about square."""
    blocks, (short, long) = max(1.0, blocks), sorted((width, height))
    across = max(1, min(short, round(math.sqrt(blocks * short / long) + 0.25)))
    along = max(1, min(long, int(blocks / across)))
    return (along, across) if width >= height else (across, along)
