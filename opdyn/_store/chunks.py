"""Zarr 3 chunks. Each has a checksum: without one, a flipped bit goes unnoticed."""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

_BLOSC = Blosc("lz4", 5, Blosc.SHUFFLE)


def array_metadata(
    dimensions: list[str], shape: list[int], chunks: list[int], dtype: str, fill: Any
) -> dict[str, Any]:
    """It tells other readers of the codecs that `encode` applies."""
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


def chunk_name(*position: int) -> str:
    return ".".join(map(str, ("c", *position)))


def encode(values: np.ndarray, shape: tuple[int, ...], fill: Any) -> bytes:
    """A chunk of this shape, with `values` in its first corner."""
    if values.shape != shape:
        values, part = np.full(shape, fill, values.dtype), values
        values[tuple(map(slice, part.shape))] = part
    flat = values.ravel()
    packed = _BLOSC.encode(VLenUTF8().encode(flat) if flat.dtype == object else flat)
    return packed + _checksum(packed)


def decode(chunk: bytes, shape: tuple[int, ...], dtype: str) -> np.ndarray | None:
    """Of numbers. None if it is damaged."""
    if _checksum(packed := chunk[:-4]) != chunk[-4:] or not packed:
        return None
    try:
        return np.frombuffer(_BLOSC.decode(packed), dtype).reshape(shape)
    except (ValueError, RuntimeError):  # a whole chunk, but of some other array
        return None


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")
