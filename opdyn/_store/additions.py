"""What users have added to a store. It is never removed or overwritten, and keeps its meaning.

Before opdyn writes under a name, an array of the user's that has this name is renamed. That
includes one of opdyn's own arrays into which the user has written. And before the points change,
the user's arrays are given dimensions of their own, which keep the values that they had.
"""

import itertools
import json
import logging
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from opdyn._atomic import sync, write_files
from opdyn._store.arrays import CHUNK_NAMING, chunk_files, is_whole_chunk, metadata_crc
from opdyn._store.files import (
    DATASET,
    ZARR_JSON,
    file_crc,
    read_document,
    read_file,
    read_zarr_json,
    write_document,
)

_log = logging.getLogger(__name__)

Listing = dict[str, dict[str, Any]]  # Zarr metadata, by path within the store
Checksums = Mapping[str, int | None]  # of the dataset's files, by path within the store


class OwnFiles:
    """The record of the dataset's files that opdyn wrote, which tells its arrays from a user's.

    While the dataset is being replaced, a file may be the old or the new one, so the record can
    have two checksums for it. `published` has those in the head, for a store without the record.
    """

    def __init__(self, root: Path, published: Checksums | None = None) -> None:
        self._root = root
        self._crcs: dict[str, list[int | None]] = read_document(root, DATASET) or {}
        self.is_saved = bool(self._crcs)
        if not self.is_saved:
            self._crcs = {name: [crc] for name, crc in (published or self._guess()).items()}

    def has(self, name: str, crc: int | None) -> bool:
        """Return whether opdyn wrote a file with this path and checksum."""
        return crc is not None and crc in self._crcs.get(name, ())

    def is_users(self, name: str, is_column: bool = False) -> bool:
        """Return whether this name holds something of the user's, or our array that they rewrote.

        A damaged array is still ours. Unlike the other arrays, a long column has its chunks before
        it has metadata, and the record does not list them.
        """
        folder = self._root / name
        if not folder.is_dir():
            return folder.exists()
        chunks, metadata = chunk_files(folder), read_zarr_json(folder)
        is_new = f"{name}/{ZARR_JSON}" not in self._crcs
        is_altered = bool(metadata) and not self.has(f"{name}/{ZARR_JSON}", metadata_crc(metadata))
        if is_column:
            return is_altered and (is_new or not chunks)
        if is_new:
            return any(folder.iterdir())
        unknown = [f for f in chunks if not self.has(f"{name}/{f.name}", file_crc(f))]
        was_replaced = is_altered and len(unknown) == len(chunks)
        return was_replaced or any(is_whole_chunk(read_file(file)) for file in unknown)

    def add(self, coming: Checksums) -> None:
        """Record files that are about to be written, forget those that are gone, and save."""
        crcs = {name: [crc] for name, crc in coming.items()}
        for name in self._crcs:
            if self.has(name, crc := self._crc_on_disk(name)) and crc != coming.get(name):
                crcs.setdefault(name, []).append(crc)
        self._crcs = crcs
        self.save()

    def save(self) -> None:
        """Write the record to the store."""
        write_document(self._root, DATASET, self._crcs)
        self.is_saved = True

    def _crc_on_disk(self, name: str) -> int | None:
        """Return the checksum of a file as it stands, computed as for the record."""
        file = self._root / name
        is_metadata = file.name == ZARR_JSON
        return metadata_crc(read_zarr_json(file.parent)) if is_metadata else file_crc(file)

    def _guess(self) -> Checksums:
        """Return the file checksums of arrays with chunks named like ours: `c.0`, not `c/0`."""
        files = []
        for folder in self._root.iterdir():
            chunks = chunk_files(folder)
            is_like_ours = read_zarr_json(folder).get("chunk_key_encoding") == CHUNK_NAMING
            if is_like_ours or any(file.name != "c" for file in chunks):
                files += [f"{folder.name}/{file.name}" for file in (folder / ZARR_JSON, *chunks)]
        return {name: self._crc_on_disk(name) for name in files}


def move_aside(root: Path, name: str) -> str:
    """Rename something of the user's to a free name like NAME_old, warn, and return that name."""
    new = _free_name(root, name)
    (root / name).rename(root / new)
    sync([root])
    _log.warning(f"{root}: opdyn needs the name {name}, so yours is now {new}")
    return new


def keep_dimensions(
    root: Path,
    additions: Collection[str],
    ours: Listing,
    changed: Mapping[str, bool],
    moved: Mapping[str, str],
) -> None:
    """Rename, on disk and with a warning, the user's arrays' dimensions whose meaning will change.

    `ours` lists the new dataset. `changed` says, for each dimension of its runs, whether that is
    new or has other values. `moved` has the new names of the arrays that were just moved aside.
    """
    sizes = {d: n for array in ours.values() for d, n in _sizes(array).items()}
    with_new_points = {d for d in changed if changed[d] and d != "replicate" and sizes[d] > 1}
    kept: dict[tuple[str, int], str] = {}  # the new name of each dimension, at its old length
    for name in additions:
        own = _sizes(read_zarr_json(root / name))
        # xarray repeats an array along a dimension that it lacks, and so under every new point.
        is_repeated = not with_new_points <= own.keys()
        renames = {}
        for dimension, length in own.items():
            is_taken = (dimension in ours or dimension in sizes) and sizes.get(dimension) != length
            if is_taken or (dimension in changed and (changed[dimension] or is_repeated)):
                if (dimension, length) not in kept:
                    copy = moved.get(dimension) or _copy_coordinate(root, dimension, length)
                    kept[dimension, length] = copy
                renames[dimension] = kept[dimension, length]
        if renames:
            _rename_dimensions(root / name, renames)
            _log.warning(
                f"{root}: the dataset has grown since you added {name}, "
                f"which now lies along {' and '.join(renames.values())}"
            )


def list_additions(root: Path, folders: list[Path]) -> Listing:
    """Return the metadata of these arrays and groups, and of all within them, by path.

    An array at the top of the store is left out if it has no names for its dimensions.
    """
    listing: Listing = {}
    for folder in folders:
        path, metadata = folder.relative_to(root).as_posix(), read_zarr_json(folder)
        # xarray refuses a whole dataset for one array without names for its dimensions.
        suits_xarray = len(metadata.get("dimension_names") or ()) == len(metadata.get("shape", ()))
        if metadata.get("node_type") == "group":
            listing[path] = metadata | consolidated({})
            listing |= list_additions(root, sorted(folder.iterdir()))
        elif metadata.get("node_type") == "array" and (suits_xarray or folder.parent != root):
            listing[path] = metadata
    return listing


def consolidated(members: Listing) -> dict[str, Any]:
    """Return the field of a group's metadata that lists its members, so that one read opens it."""
    listing = {"kind": "inline", "must_understand": False, "metadata": members}
    return {"consolidated_metadata": listing}


def _sizes(array: dict[str, Any]) -> dict[str, int]:
    """Return the length of each named dimension in an array's metadata."""
    return dict(zip(array.get("dimension_names") or (), array.get("shape", ()), strict=False))


def _copy_coordinate(root: Path, dimension: str, length: int) -> str:
    """Return a new name for a dimension, and copy its coordinate there if it has this length."""
    name = _free_name(root, dimension)
    if _sizes(read_zarr_json(root / dimension)) == {dimension: length}:
        shutil.copytree(root / dimension, root / name)
        sync([*(root / name).rglob("*"), root])
        _rename_dimensions(root / name, {dimension: name})
    return name


def _rename_dimensions(folder: Path, renames: Mapping[str, str]) -> None:
    """Rewrite an array's metadata with new names for some of its dimensions."""
    metadata = read_zarr_json(folder)
    metadata["dimension_names"] = [renames.get(name, name) for name in metadata["dimension_names"]]
    write_files({folder / ZARR_JSON: json.dumps(metadata).encode()})


def _free_name(root: Path, name: str) -> str:
    """Return the first of NAME_old, NAME_old2 and so on that no array or dimension has."""
    taken = {used for path in root.iterdir() for used in (path.name, *_sizes(read_zarr_json(path)))}
    names = (f"{name}_old{k if k > 1 else ''}" for k in itertools.count(1))
    return next(free for free in names if free not in taken)
