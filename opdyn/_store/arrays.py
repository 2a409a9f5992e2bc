"""Zarr arrays that only grow.

They are opened from metadata in the code, with a length that is never reached, so appending
rewrites no metadata and a damaged `zarr.json` loses nothing.
"""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.storage import LocalStore, StorePath

_ENDLESS = 1 << 48


def array_metadata(
    dimensions: list[str], shape: list[int], chunks: list[int], dtype: str, fill: Any
) -> dict[str, Any]:
    """Zarr 3, with a checksum on every chunk: without one, a flipped bit goes unnoticed."""
    size = 1 if dtype == "string" else np.dtype(dtype).itemsize
    blosc = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "typesize": size, "blocksize": 0}
    encoding = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "dimension_names": dimensions,
        "shape": shape,
        "data_type": dtype,
        "fill_value": "NaN" if fill != fill else fill,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if dtype == "string" else encoding,
            {"name": "blosc", "configuration": blosc},
            {"name": "crc32c"},
        ],
    }


def open_array(folder: Path, metadata: dict[str, Any]) -> Any:
    array = zarr.Array.from_dict(StorePath(LocalStore(folder)), dict(metadata))
    return array.with_config({"write_empty_chunks": True})  # or they would look lost


def packed_size(values: np.ndarray) -> int:
    """About what `values` take on the disk."""
    return len(Blosc("lz4", 5, Blosc.SHUFFLE).encode(values)) if len(values) else 0


class GrowingArray:
    def __init__(
        self, folder: Path, dimensions: list[str], chunks: list[int], dtype: str, fill: float
    ) -> None:
        self.folder, self.chunk_length, self._fill = folder, chunks[0], fill
        self._metadata = array_metadata(dimensions, [_ENDLESS, *chunks[1:]], chunks, dtype, fill)
        self._array = open_array(folder, self._metadata)
        self._last_read: tuple[int, np.ndarray] | None = None
        self.unreadable: set[int] = set()  # chunks; they read as the fill value

    def read(self, start: int, stop: int) -> np.ndarray:
        length = self.chunk_length
        parts = [
            self._chunk(k)[max(start - k * length, 0) : stop - k * length]
            for k in range(start // length, -(-stop // length))
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [self._blank()[:0]])

    def write(self, start: int, values: np.ndarray) -> None:
        self._last_read = None
        self._array[start : start + len(values)] = values

    def chunks(self) -> dict[int, Path]:
        """The chunks on the disk."""
        numbers = ((file.name.split(".")[1], file) for file in self.folder.glob("c.*"))
        return {int(k): file for k, file in numbers if k.isdecimal() and file.suffix != ".partial"}

    def drop_unreadable(self) -> None:
        for k, file in self.chunks().items():
            if k in self.unreadable:
                file.unlink()
        self.unreadable.clear()

    def cut(self, length: int) -> None:
        """Wipe what an interrupted writer left after the end."""
        for file in self.folder.glob("*.partial"):
            file.unlink()
        for k, file in self.chunks().items():
            if k * self.chunk_length >= length:
                file.unlink()
            elif k == length // self.chunk_length:
                self.write(length, self._blank()[length % self.chunk_length :])

    def describe(self, length: int, meaning: str) -> dict[str, Any]:
        """The metadata that lets any Zarr reader open the array."""
        shape = [length, *self._metadata["shape"][1:]]
        return self._metadata | {"shape": shape, "attributes": {"long_name": meaning}}

    def _chunk(self, k: int) -> np.ndarray:
        last = self._last_read
        if last is None or last[0] != k:
            values = None
            with contextlib.suppress(ValueError, RuntimeError):  # a checksum or a codec failed
                values = self._array[k * self.chunk_length : (k + 1) * self.chunk_length]
            if values is None:
                self.unreadable.add(k)
            last = self._last_read = k, self._blank() if values is None else values
        return last[1]

    def _blank(self) -> np.ndarray:
        return np.full(self._array.chunks, self._fill, self._array.dtype)
