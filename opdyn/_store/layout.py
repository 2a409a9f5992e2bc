"""Where things lie in a box, kept as a list of places: a grown study leaves most of it empty."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

_SMALL_BOX = 1_000_000  # places
_MOST_PLACES_AN_ENTRY = 4

Block = tuple[slice, ...]


class Layout:
    """Entry `entries[k]` lies at `places[k]`, which count through the box and ascend."""

    def __init__(self, shape: tuple[int, ...], places: np.ndarray, entries: np.ndarray) -> None:
        self.shape, self.places, self.entries = shape, places, entries
        self.is_sparse = math.prod(shape) > max(_SMALL_BOX, _MOST_PLACES_AN_ENTRY * len(places))

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        """The entry at each place in a part of the box, or -1."""
        if not self.shape:
            return self.entries[0]
        key = (*key, *[slice(None)] * (len(self.shape) - len(key)))
        *front, last = (np.arange(n)[part] for n, part in zip(self.shape, key, strict=True))
        lines = np.zeros((), np.int64)  # where each wanted line along the last dimension begins
        for length, positions in zip(self.shape[1:], front, strict=True):
            lines = np.add.outer(lines, positions) * length
        low, high = (last.min(), last.max() + 1) if last.size else (0, 0)
        first, end = (self.places.searchsorted(lines.ravel() + k) for k in (low, high))
        line = np.repeat(np.arange(lines.size), end - first)
        filled = np.arange(len(line)) + (end - np.cumsum(end - first))[line]
        part = np.full((lines.size, high - low), -1, np.int32)
        part[line, self.places[filled] - lines.ravel()[line] - low] = self.entries[filled]
        return part.take(last - low, axis=1).reshape(lines.shape + last.shape)

    def tiling(self, size: int) -> tuple[tuple[int, ...], list[Block]]:
        """A shape of about `size` places of which few tiles hold every entry, and those tiles."""
        if not self.is_sparse:
            return block_shape(self.shape, size), list(blocks(self.shape, size))
        *front, last = self.shape
        widths = (min(1 << k, last) for k in range(size.bit_length()))
        shapes = {(*block_shape(front, size // width), width) for width in widths}
        shape = min(sorted(shapes), key=lambda s: len(self._tiles(s)) * max(math.prod(s), size))
        corners = zip(*np.unravel_index(self._tiles(shape), self._counts(shape)), strict=True)
        return shape, [_block(corner, shape) for corner in corners]

    def _counts(self, tile: tuple[int, ...]) -> list[int]:
        return [-(-length // side) for length, side in zip(self.shape, tile, strict=True)]

    def _tiles(self, tile: tuple[int, ...]) -> np.ndarray:
        along = zip(np.unravel_index(self.places, self.shape), tile, strict=True)
        return np.unique(np.ravel_multi_index([k // side for k, side in along], self._counts(tile)))


class Spread:
    """Values over the box of a layout, as an array that is made only when it is indexed."""

    def __init__(self, layout: Layout, values: np.ndarray, fill: Any) -> None:
        self.layout, self.fill = layout, fill
        self.shape, self.dtype = layout.shape + values.shape[1:], values.dtype
        self.ndim = len(self.shape)
        self._values = np.concatenate([values, np.full((1, *values.shape[1:]), fill, self.dtype)])

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        depth = len(self.layout.shape)
        entries = self.layout[key[:depth]]
        values = self._values[(slice(None), *key[depth:])]
        return values[entries.ravel()].reshape(entries.shape + values.shape[1:])


def block_shape(shape: tuple[int, ...] | list[int], size: int) -> tuple[int, ...]:
    """That of the largest unbroken part of a box with at most `size` places."""
    sides: list[int] = []
    for length in reversed(shape):
        sides.insert(0, max(1, min(length, size)))
        size //= sides[0]
    return tuple(sides)


def blocks(shape: tuple[int, ...], size: int) -> Iterator[Block]:
    """The whole box, in order, in parts of at most `size` places."""
    sides = block_shape(shape, size)
    counts = (range(-(-length // side)) for length, side in zip(shape, sides, strict=True))
    return (_block(corner, sides) for corner in itertools.product(*counts))


def _block(corner: tuple[Any, ...], sides: tuple[int, ...]) -> Block:
    return tuple(slice(k * n, (k + 1) * n) for k, n in zip(map(int, corner), sides, strict=True))
