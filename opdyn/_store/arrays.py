"""Zarr arrays that only grow.

Their metadata is in the code, so appending rewrites none, and a damaged `zarr.json` loses nothing.
"""

from pathlib import Path
from typing import Any

import numpy as np

from opdyn._store.chunks import array_metadata, chunk_name, decode, encode
from opdyn._store.documents import write_whole
from opdyn._store.folders import Place, files_in


def packed_size(values: np.ndarray) -> int:
    """About what `values` take on the disk."""
    return len(encode(values, values.shape, 0)) if len(values) else 0


class GrowingArray:
    def __init__(
        self, folder: Place, dimensions: list[str], chunk: tuple[int, ...], dtype: str, fill: float
    ) -> None:
        self.folder, self.chunk_length = folder, chunk[0]
        self._dimensions, self._shape, self._dtype, self._fill = dimensions, chunk, dtype, fill
        self._last_used: tuple[int, np.ndarray] | None = None
        self.unreadable: set[int] = set()  # chunks; they read as the fill value

    def read(self, start: int, stop: int) -> np.ndarray:
        length = self.chunk_length
        parts = [
            self._chunk(k)[max(start - k * length, 0) : stop - k * length]
            for k in range(start // length, -(-stop // length))
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [self._blank()[:0]])

    def write(self, start: int, values: np.ndarray) -> None:
        while len(values):
            k, offset = divmod(start, self.chunk_length)
            part, values = np.split(values, [self.chunk_length - offset])
            chunk = (self._chunk(k) if len(part) < self.chunk_length else self._blank()).copy()
            chunk[offset : offset + len(part)] = part
            self.write_chunks(k, [encode(chunk, self._shape, self._fill)])
            self._last_used, start = (k, chunk), start + len(part)

    def write_chunks(self, first: int, encoded: list[bytes | memoryview]) -> None:
        self._last_used = None
        self._writable.mkdir(exist_ok=True)
        for k, chunk in enumerate(encoded, first):
            write_whole(self._writable / self._name(k), chunk)

    def chunks(self) -> dict[int, Place]:
        """The chunks on the disk."""
        parts = ((file.name.split("."), file) for file in files_in(self.folder))
        return {
            int(position[0]): file
            for (prefix, *position), file in parts
            if prefix == "c" and position and all(map(str.isdecimal, position))
        }

    def drop_unreadable(self) -> None:
        for k in self.unreadable:
            (self._writable / self._name(k)).unlink(missing_ok=True)
        self.unreadable.clear()

    def cut(self, length: int) -> None:
        """Wipe what an interrupted writer left after the end."""
        for file in self._writable.glob("*.partial"):
            file.unlink()
        for k in self.chunks():
            if k * self.chunk_length >= length:
                (self._writable / self._name(k)).unlink(missing_ok=True)
            elif k == length // self.chunk_length:
                self.write(length, self._blank()[length % self.chunk_length :])
        self._last_used = None

    def describe(self, length: int, meaning: str) -> dict[str, Any]:
        """The metadata that lets any Zarr reader open the array."""
        shapes = [length, *self._shape[1:]], list(self._shape)
        metadata = array_metadata(self._dimensions, *shapes, self._dtype, self._fill)
        return metadata | {"attributes": {"long_name": meaning}}

    @property
    def _writable(self) -> Path:
        assert isinstance(self.folder, Path), "a zipped store has no writer"
        return self.folder

    def _name(self, k: int) -> str:
        return chunk_name(k, *[0] * (len(self._shape) - 1))

    def _chunk(self, k: int) -> np.ndarray:
        last = self._last_used
        if last is None or last[0] != k:
            last = self._last_used = k, self._load(k)
        return last[1]

    def _load(self, k: int) -> np.ndarray:
        try:
            values = decode((self.folder / self._name(k)).read_bytes(), self._shape, self._dtype)
        except (FileNotFoundError, NotADirectoryError):
            return self._blank()
        if values is None:
            self.unreadable.add(k)
        return self._blank() if values is None else values

    def _blank(self) -> np.ndarray:
        return np.full(self._shape, self._fill, self._dtype)
