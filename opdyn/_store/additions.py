"""What users have added to a store. It is never removed, and must not get in the dataset's way."""

import itertools
import json
import logging
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

from opdyn._store.documents import write_whole
from opdyn._store.folders import LOG

_log = logging.getLogger(__name__)
_OUR_CHUNK_NAMES = {"name": "default", "configuration": {"separator": "."}}

Listing = dict[str, dict[str, Any]]  # metadata, by path within the store


def read_metadata(folder: Path) -> dict[str, Any]:
    """Empty if there is none that can be read."""
    try:
        metadata = json.loads((folder / "zarr.json").read_bytes())
    except (OSError, ValueError):
        return {}
    return metadata if isinstance(metadata, dict) else {}


def is_array_file(file: Path) -> bool:
    """Whether we could have written it, in an array's folder."""
    chunk = file.name.split(".")
    ours = file.name == "zarr.json" or (chunk[0] == "c" and all(map(str.isdecimal, chunk[1:])))
    return ours and file.is_file()


def is_addition(path: Path) -> bool:
    """For a name that we use too. Unlike us, xarray and Zarr put an array's chunks in folders."""
    if not path.is_dir():
        return path.exists()
    if any(path.glob("c.*")):
        return False
    if metadata := read_metadata(path):
        return metadata.get("chunk_key_encoding") != _OUR_CHUNK_NAMES
    return (path / "c").is_dir()


def make_room(root: Path, ours: Listing, retired: Collection[str]) -> Listing:
    """Keep the additions readable beside the new arrays `ours`, and list them."""
    for name in ours:
        if is_addition(root / name):
            moved = (root / name).rename(root / _free_name(root, name))
            _log.warning(f"{root}: opdyn needs the name {name}, so yours is now {moved.name}")
    sizes = {d: n for array in ours.values() for d, n in _sizes(array).items()}
    theirs = {*ours, *retired, LOG}
    renamed: dict[tuple[str, int], str] = {}
    for folder in sorted(path for path in root.iterdir() if path.name not in theirs):
        metadata = read_metadata(folder)
        for dimension, length in _sizes(metadata).items():
            if sizes.get(dimension, None if dimension in ours else length) != length:
                if (dimension, length) not in renamed:
                    renamed[dimension, length] = _keep_dimension(root, dimension, length)
                _rename_dimension(folder, dimension, renamed[dimension, length])
                _log.warning(
                    f"{root}: {dimension} has grown since you added {folder.name}, "
                    f"which now lies along {renamed[dimension, length]}"
                )
    return _listed(root, [path for path in sorted(root.iterdir()) if path.name not in theirs])


def _listed(root: Path, folders: list[Path]) -> Listing:
    listing: Listing = {}
    for folder in folders:
        metadata = read_metadata(folder)
        if metadata.get("node_type") == "group":
            empty = {"kind": "inline", "must_understand": False, "metadata": {}}
            listing[folder.relative_to(root).as_posix()] = metadata | {
                "consolidated_metadata": empty
            }
            listing |= _listed(root, sorted(folder.iterdir()))
        elif metadata.get("node_type") == "array" and (folder.parent != root or _suits(metadata)):
            listing[folder.relative_to(root).as_posix()] = metadata
    return listing


def _suits(array: dict[str, Any]) -> bool:
    """xarray refuses a whole dataset for one array without names for its dimensions."""
    return len(array.get("dimension_names") or ()) == len(array.get("shape", ()))


def _sizes(array: dict[str, Any]) -> dict[str, int]:
    return dict(zip(array.get("dimension_names") or (), array.get("shape", ()), strict=False))


def _keep_dimension(root: Path, dimension: str, length: int) -> str:
    """Returns a new name for the dimension as it was, to which its coordinate is copied."""
    name = _free_name(root, dimension)
    if _sizes(read_metadata(root / dimension)) == {dimension: length}:
        shutil.copytree(root / dimension, root / name)
        _rename_dimension(root / name, dimension, name)
    return name


def _rename_dimension(folder: Path, old: str, new: str) -> None:
    metadata = read_metadata(folder)
    names = [new if name == old else name for name in metadata["dimension_names"]]
    write_whole(folder / "zarr.json", json.dumps(metadata | {"dimension_names": names}).encode())


def _free_name(root: Path, name: str) -> str:
    taken = {used for path in root.iterdir() for used in (path.name, *_sizes(read_metadata(path)))}
    names = (f"{name}_old{k if k > 1 else ''}" for k in itertools.count(1))
    return next(free for free in names if free not in taken)
