"""Writing the dataset at the top of a store, where plain xarray opens it.

It is drafted in full beside the log, synced, and only then moved, so a failure leaves the old one.
"""

import contextlib
import itertools
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._atomic import sync
from opdyn._model.verdict import MISSING_RUN
from opdyn._store.additions import (
    Checksums,
    Listing,
    OwnFiles,
    consolidated,
    keep_dimensions,
    list_additions,
    move_aside,
)
from opdyn._store.arrays import (
    Shape,
    array_metadata,
    chunk_files,
    chunk_name,
    encode_chunk,
    metadata_crc,
)
from opdyn._store.files import LOG, ZARR_JSON, file_crc, read_attributes
from opdyn._store.metadata import MEANINGS
from opdyn._store.store import Store
from opdyn._store.view import Block, SparseArray, Variable, View, block_shape, blocks

_VALUES_PER_CHUNK = 1 << 18
_VALUES_PER_SPARSE_CHUNK = 1 << 16
_FILL_VALUES = {"O": MISSING_RUN, "f": np.nan, "i": -1, "b": False}  # by the kind of a dtype
_GROUP = {"zarr_format": 3, "node_type": "group"}
_EMPTY_ROOT = "empty root"  # in the draft; no array has such a name


def write_dataset(store: Store) -> dict[str, int | None]:
    """Replace a store's dataset with one made from its log, and return each file's checksum.

    The user's arrays are kept, but they or their dimensions are renamed where they would clash.
    """
    root = store.path.absolute()
    draft = root / LOG / "dataset.partial"
    shutil.rmtree(draft, ignore_errors=True)
    try:
        return _replace_dataset(View(store), root, draft)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _replace_dataset(view: View, root: Path, draft: Path) -> dict[str, int | None]:
    """Do the work of `write_dataset`: write in `draft`, rename what clashes, and move to `root`."""
    own = OwnFiles(root)
    coordinates = view.coordinates()
    derived = _draft_arrays(view, coordinates, draft)
    arrays = derived | _growing_arrays(view)
    checksums = {name: file_crc(draft / name) for name in _files_under(draft)}

    moved = {name: move_aside(root, name) for name in derived if own.is_users(name)}
    for name, metadata in arrays.items():
        # Attributes that the user has added stay.
        metadata["attributes"] = read_attributes(root / name) | metadata["attributes"]
        _write_json(draft / name / ZARR_JSON, metadata)
        checksums[f"{name}/{ZARR_JSON}"] = metadata_crc(metadata)

    retired = _retired_arrays(view.store, arrays, own, root)
    listed = {name: metadata for name, metadata in arrays.items() if "/" not in name}
    not_users = {*listed, *retired, LOG}
    changed = {d: d in moved or _has_new_values(d, checksums, own) for d in view.dimensions}
    keep_dimensions(root, _names_besides(root, not_users), listed, changed, moved)
    listed |= list_additions(root, [root / name for name in _names_besides(root, not_users)])
    _draft_groups(draft, read_attributes(root) | view.attributes(), list(coordinates), listed)
    checksums |= {name: file_crc(draft / name) for name in (f"{LOG}/{ZARR_JSON}", ZARR_JSON)}

    sync([draft / name for name in (*checksums, _EMPTY_ROOT)])
    own.add(checksums)
    _move_into_place(draft, root, list(checksums), [*derived, *retired])
    return checksums


def _draft_arrays(view: View, coordinates: dict[str, Variable], draft: Path) -> Listing:
    """Write the chunks of all arrays that are derived from the log, and return their metadata."""
    arrays = {name: _write_array(draft / name, variable) for name, variable in coordinates.items()}
    arrays |= _write_run_arrays(view, draft)
    for name, values in view.store.metadata.start_arrays.items():
        of_agents = ("start_agent", f"{name}_index")[: values.ndim]
        dimensions = ("start_link", "end") if name == "start_links" else of_agents
        arrays[name] = _write_array(draft / name, Variable(dimensions, values))
    meanings = {name: {"long_name": meaning} for name, meaning in view.meanings.items()}
    return {name: array | {"attributes": meanings.get(name, {})} for name, array in arrays.items()}


def _growing_arrays(view: View) -> Listing:
    """Return the metadata of the long columns and of the log, whose chunks are in place."""
    store, arrays = view.store, {}
    for name, column in store.metadata.schema.present(view.index.columns).items():
        path = f"{LOG}/{name}" if column.extent == "sample" else name
        length = view.index.ends[column.extent]
        arrays[path] = store.arrays[name].zarr_metadata(length, column.meaning)
    arrays[f"{LOG}/runs"] = store.log.array.zarr_metadata(store.head["rows"], store.log.MEANING)
    return arrays


def _retired_arrays(store: Store, arrays: Listing, own: OwnFiles, root: Path) -> list[str]:
    """Return our arrays that the new dataset lacks, such as `error` once no run has failed."""
    columns = store.metadata.schema.columns
    return [
        name
        for name in (*MEANINGS, *columns)
        if name not in arrays
        and (root / name / ZARR_JSON).exists()
        and not own.is_users(name, is_column=name in columns)
    ]


def _has_new_values(dimension: str, checksums: Checksums, own: OwnFiles) -> bool:
    """Return whether the drafted coordinate of a dimension differs from the one in the store."""
    files = (name for name in checksums if name.startswith(f"{dimension}/c."))
    return not all(own.has(name, checksums[name]) for name in files)


def _draft_groups(
    draft: Path, attributes: dict[str, Any], coordinates: list[str], members: Listing
) -> None:
    """Write the metadata of the log's group, of the root, and of a root that lists nothing."""
    users = (name for name in str(attributes.get("coordinates", "")).split() if name in members)
    attributes = attributes | {"coordinates": " ".join(dict.fromkeys([*coordinates, *users]))}
    root = _GROUP | {"attributes": attributes}
    _write_json(draft / LOG / ZARR_JSON, _GROUP)
    _write_json(draft / ZARR_JSON, root | consolidated(members), indent=1)
    _write_json(draft / _EMPTY_ROOT, root | consolidated({}), indent=1)


def _move_into_place(draft: Path, root: Path, files: list[str], replaced: list[str]) -> None:
    """Delete the old files of the `replaced` arrays, and move the draft's `files` to the store.

    Meanwhile the root lists no arrays, so that readers see no mixture of old and new.
    """
    folders = {(root / name).parent for name in files}
    for folder in folders:
        folder.mkdir(exist_ok=True)
    (draft / _EMPTY_ROOT).replace(root / ZARR_JSON)  # from here on, nothing needs room on the disk
    for folder in (root / name for name in replaced):
        for name in (*(file.name for file in chunk_files(folder)), ZARR_JSON):
            (folder / name).unlink(missing_ok=True)
        if folder not in folders:
            with contextlib.suppress(OSError):  # it holds something of the user's
                folder.rmdir()
    for name in sorted(files, key=lambda name: name == ZARR_JSON):
        (draft / name).replace(root / name)
    sync(folders)


def _write_run_arrays(view: View, draft: Path) -> Listing:
    """Write the chunks of the variables that have a value for each run, and return their metadata.

    It takes one tile of the box at a time, so that memory does not grow with the runs.
    """
    layout, arrays = view.layout, {}
    size = _VALUES_PER_SPARSE_CHUNK if layout.is_sparse else _VALUES_PER_CHUNK
    tile, parts = layout.tiling(max(1, size // view.samples_a_run))
    for part in parts or [tuple(slice(0, side) for side in tile)]:
        rows, within = view.within(part)
        for name, (values, _, missing) in itertools.chain(view.columns(rows), view.positions(rows)):
            dimensions, inner = view.dimensions_of(name), values.shape[1:]
            shape, chunk = layout.shape + inner, tile + inner
            arrays[name] = array_metadata(dimensions, shape, chunk, values.dtype, missing)
            dense = SparseArray(within, values, missing)[()]
            _write_chunk(draft / name, dense, part, chunk, missing)
    return arrays


def _write_array(folder: Path, variable: Variable) -> dict[str, Any]:
    """Write a variable's chunks, but for a sparse box's empty ones, and return its metadata."""
    values = variable.values
    if isinstance(values, SparseArray):
        (chunk, parts), fill = values.layout.tiling(_VALUES_PER_SPARSE_CHUNK), values.fill
    else:
        chunk, fill = block_shape(values.shape, _VALUES_PER_CHUNK), _FILL_VALUES[values.dtype.kind]
        parts = list(blocks(values.shape, _VALUES_PER_CHUNK))
    for part in parts:
        _write_chunk(folder, np.asarray(values[part], values.dtype), part, chunk, fill)
    return array_metadata(variable.dimensions, values.shape, chunk, values.dtype, fill)


def _write_chunk(folder: Path, values: np.ndarray, part: Block, chunk: Shape, fill: Any) -> None:
    """Write the chunk that holds `part` of an array, unless that has no values."""
    if values.size:
        position = [side.start // length for side, length in zip(part, chunk, strict=False)]
        name = chunk_name(*position, *[0] * (len(chunk) - len(part)))
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(encode_chunk(values, chunk, fill))


def _write_json(file: Path, content: dict[str, Any], indent: int | None = None) -> None:
    """Write a JSON file, and make its folder if need be."""
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(content, indent=indent))


def _files_under(folder: Path) -> list[str]:
    """Return the paths of all files below a folder, relative to it."""
    return [file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()]


def _names_besides(folder: Path, excluded: set[str]) -> list[str]:
    """Return the sorted names of what is in a folder, without the excluded ones."""
    return sorted({path.name for path in folder.iterdir()} - excluded)
