"""Zarr 3 chunks, and arrays that only grow.

Zarr writes the arrays' metadata. Chunks are encoded and decoded here, with Zarr's own codecs and to
the same bytes, for three reasons. Workers encode chunks, and should not pay for importing Zarr.
Zarr makes over twenty times as many calls to read one chunk, and the log has one for every 2,048
runs. And a chunk must be readable when its array's `zarr.json` is damaged or not yet written.

Each chunk ends in a CRC-32C, without which a flipped bit would go unnoticed.
"""

import functools
import json
import zlib
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

from opdyn._store.files import StorePath, read_file

CHUNK_NAMING = {"name": "default", "configuration": {"separator": "."}}
_BLOSC = Blosc("lz4", 5, Blosc.SHUFFLE)

# Stores hold checksums of these keys, in this order.
_CHECKED_KEYS = (
    *("zarr_format", "node_type", "dimension_names", "shape", "data_type", "fill_value"),
    *("chunk_grid", "chunk_key_encoding", "codecs"),
)
_BLOSC_KEYS = ("cname", "clevel", "shuffle", "typesize", "blocksize")

Shape = tuple[int, ...]
Files = dict[Path, bytes | memoryview]  # contents that are still to be written


@functools.cache  # most arrays of a dataset have the metadata of another
def array_metadata(
    dimensions: tuple[str, ...], shape: Shape, chunk: Shape, dtype: np.dtype, fill: Any
) -> dict[str, Any]:
    """Return the `zarr.json` of an array of our chunks. The result is shared: do not change it."""
    import zarr  # slow to import, and only needed at the end of a sweep

    blosc = zarr.codecs.BloscCodec(cname=_BLOSC.cname, clevel=_BLOSC.clevel, shuffle="shuffle")
    array = zarr.create_array(
        zarr.storage.MemoryStore(),
        shape=shape,
        chunks=chunk,
        dtype=str if dtype.kind == "O" else dtype,
        fill_value=fill,
        compressors=[blosc, zarr.codecs.Crc32cCodec()],
        chunk_key_encoding=CHUNK_NAMING,  # type: ignore[arg-type]
        dimension_names=dimensions,
        zarr_format=3,
    )
    return _in_fixed_order(json.loads(json.dumps(array.metadata.to_dict())))


def metadata_crc(metadata: dict[str, Any]) -> int | None:
    """Return a checksum of an array's metadata, or None if it is not that of an array like ours.

    The order of keys does not count, nor do attributes other than `long_name`, so the checksum
    stays the same when xarray or Zarr writes the metadata anew.
    """
    try:
        attributes = metadata["attributes"]
        meaning = {key: attributes[key] for key in attributes.keys() & {"long_name"}}
        checked = _in_fixed_order(metadata) | {"attributes": meaning}
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
    return zlib.crc32(json.dumps(checked).encode())


def _in_fixed_order(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return an array's metadata without attributes, in the order that we write and check."""
    metadata = {"dimension_names": [], **metadata}  # Zarr may leave out those of a scalar
    encoding, blosc, checksum = metadata["codecs"]
    settings = {key: blosc["configuration"][key] for key in _BLOSC_KEYS}
    codecs = [encoding, blosc | {"configuration": settings}, checksum]
    return {key: metadata[key] for key in _CHECKED_KEYS} | {"codecs": codecs}


def chunk_name(*position: int) -> str:
    """Return the name of the file of the chunk at a position in the grid of chunks."""
    return ".".join(map(str, ("c", *position)))


def chunk_files(folder: StorePath) -> list[StorePath]:
    """Return the files in an array's folder that are named as `chunk_name` names them."""
    named = ((file, file.name.split(".")) for file in (folder.iterdir() if folder.is_dir() else ()))
    return [
        file
        for file, (prefix, *position) in named
        if prefix == "c" and all(map(str.isdecimal, position)) and file.is_file()
    ]


def padded(values: np.ndarray, shape: Shape, fill: Any) -> np.ndarray:
    """Return an array of this shape with `values` in its first corner, and `fill` elsewhere.

    Values with fewer dimensions lie at position 0 of the last ones.
    """
    if values.shape == shape:
        return values
    corner = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
    whole = np.full(shape, fill, values.dtype)
    whole[tuple(map(slice, corner.shape))] = corner
    return whole


def encode_chunk(values: np.ndarray, shape: Shape, fill: Any) -> bytes:
    """Return the bytes of a chunk that has `values` in its first corner, and `fill` elsewhere."""
    flat = padded(values, shape, fill).ravel()
    compressed = _BLOSC.encode(VLenUTF8().encode(flat) if flat.dtype == object else flat)
    return compressed + _crc32c(compressed)


def decode_chunk(chunk: bytes, shape: Shape, dtype: str) -> np.ndarray | None:
    """Return the numbers in a chunk, or None if it is damaged."""
    if not is_whole_chunk(chunk):
        return None
    try:
        return np.frombuffer(_BLOSC.decode(chunk[:-4]), dtype).reshape(shape)
    except (ValueError, RuntimeError):  # a whole chunk, but of some other array
        return None


def is_whole_chunk(chunk: bytes) -> bool:
    """Return whether the bytes of a chunk end in their own checksum."""
    return len(chunk) > 4 and _crc32c(chunk[:-4]) == chunk[-4:]


def compressed_size(values: np.ndarray) -> int:
    """Return about how many bytes `values` take in a store."""
    return len(encode_chunk(values, values.shape, 0)) if len(values) else 0


def _crc32c(data: bytes) -> bytes:
    """Return the four bytes of checksum that Zarr's codec `crc32c` puts after a chunk."""
    return google_crc32c.value(data).to_bytes(4, "little")


class GrowingArray:
    """A Zarr array that grows along its first dimension, and is read without its `zarr.json`.

    An absent or damaged chunk reads as the fill value, which fails the checksum of every run in
    it. Methods that change the array return the files to write, so that a commit can sync the
    files of all its arrays together.
    """

    def __init__(
        self, folder: StorePath, dimensions: tuple[str, ...], chunk: Shape, dtype: str, fill: float
    ) -> None:
        self.folder, self.chunk_length = folder, chunk[0]
        self._dimensions, self._shape, self._dtype, self._fill = dimensions, chunk, dtype, fill
        self._last_used: tuple[int, np.ndarray] | None = None
        self.unreadable: set[int] = set()  # the numbers of the damaged chunks that were read

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the values from `start` up to `stop`."""
        length = self.chunk_length
        parts = [
            self._chunk(k)[max(start - k * length, 0) : stop - k * length]
            for k in range(start // length, -(-stop // length))
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [self._blank()[:0]])

    def files_for_values(self, start: int, values: np.ndarray) -> Files:
        """Return the chunk files that put `values` in the array, from `start` on.

        The last chunk is also kept in memory, so a further call builds on it before it is written.
        """
        files: Files = {}
        while len(values):
            k, offset = divmod(start, self.chunk_length)
            part, values = np.split(values, [self.chunk_length - offset])
            chunk = (self._chunk(k) if len(part) < self.chunk_length else self._blank()).copy()
            chunk[offset : offset + len(part)] = part
            files[self._writable / self._name(k)] = encode_chunk(chunk, self._shape, self._fill)
            self._last_used, start = (k, chunk), start + len(part)
        return files

    def files_for_chunks(self, first: int, chunks: list[memoryview]) -> Files:
        """Return the files that put encoded chunks in the array, from chunk number `first` on."""
        self._last_used = None
        return {self._writable / self._name(k): chunk for k, chunk in enumerate(chunks, first)}

    def truncate(self, length: int) -> Files:
        """Delete the chunks beyond `length` and all `.partial` files, which a killed writer leaves.

        Return the file, still to be written, that blanks the last chunk from `length` on.
        """
        files: Files = {}
        for file in self._writable.glob("*.partial"):
            file.unlink()
        for k in self.stored_chunks():
            if k * self.chunk_length >= length:
                (self._writable / self._name(k)).unlink(missing_ok=True)
            elif k == length // self.chunk_length:
                files = self.files_for_values(length, self._blank()[length % self.chunk_length :])
        self._last_used = None
        return files

    def delete_unreadable(self) -> None:
        """Delete the chunks that were found to be damaged."""
        for k in self.unreadable:
            (self._writable / self._name(k)).unlink(missing_ok=True)
        self.unreadable.clear()

    def stored_chunks(self) -> dict[int, StorePath]:
        """Return the files of the chunks on the disk, by their numbers."""
        files = (file for file in chunk_files(self.folder) if "." in file.name)
        return {int(file.name.split(".")[1]): file for file in files}

    def zarr_metadata(self, length: int, meaning: str) -> dict[str, Any]:
        """Return the `zarr.json` that lets any Zarr reader open the first `length` values."""
        shape, dtype = (length, *self._shape[1:]), np.dtype(self._dtype)
        metadata = array_metadata(self._dimensions, shape, self._shape, dtype, self._fill)
        return metadata | {"attributes": {"long_name": meaning}}

    @property
    def _writable(self) -> Path:
        """The array's folder on disk, which an array in a zipped store does not have."""
        assert isinstance(self.folder, Path), "a zipped store has no writer"
        return self.folder

    def _name(self, k: int) -> str:
        """Return the name of chunk `k`'s file, within the array's folder."""
        return chunk_name(k, *[0] * (len(self._shape) - 1))

    def _chunk(self, k: int) -> np.ndarray:
        """Return the values of chunk `k`. The last one used is kept, as reads come in order."""
        last = self._last_used
        if last is None or last[0] != k:
            last = self._last_used = k, self._load(k)
        return last[1]

    def _load(self, k: int) -> np.ndarray:
        """Read chunk `k`, or a blank if it is absent or damaged. Note damage in `unreadable`."""
        try:
            chunk = read_file(self.folder / self._name(k))
        except (FileNotFoundError, NotADirectoryError):
            return self._blank()
        values = decode_chunk(chunk, self._shape, self._dtype)
        if values is None:
            self.unreadable.add(k)
            return self._blank()
        return values

    def _blank(self) -> np.ndarray:
        """Return a chunk that holds only the fill value."""
        return np.full(self._shape, self._fill, self._dtype)
