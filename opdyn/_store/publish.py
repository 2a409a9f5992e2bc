"""Writing the assembled dataset at the top of a store, where plain xarray opens it.

It is drafted in full beside the log and only then moved, so a failure leaves the old one.
"""

import contextlib
import itertools
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._model.verdict import MISSING_RUN
from opdyn._store.additions import Listing, is_addition, is_array_file, make_room, read_metadata
from opdyn._store.chunks import array_metadata, chunk_name, encode
from opdyn._store.damage import file_crc
from opdyn._store.folders import LOG
from opdyn._store.layout import Block, Spread, block_shape, blocks
from opdyn._store.rewrites import metadata_crc
from opdyn._store.store import Store
from opdyn._store.view import MEANINGS, Variable, View

_VALUES_PER_CHUNK = 1 << 18
_VALUES_PER_SPARSE_CHUNK = 1 << 16
_GROUP = {"zarr_format": 3, "node_type": "group"}


def publish(store: Store) -> dict[str, int | None]:
    """Returns the checksum of each file that it wrote."""
    root = store.path.absolute()
    draft = root / LOG / "dataset.partial"
    shutil.rmtree(draft, ignore_errors=True)
    try:
        return _publish(View(store), root, draft)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _publish(view: View, root: Path, draft: Path) -> dict[str, int | None]:
    arrays = {name: _write_array(draft / name, v) for name, v in view.coordinates().items()}
    coordinates = list(arrays)
    arrays |= _write_runs(view, draft)
    arrays |= {name: _write_array(draft / name, v) for name, v in _start(view.store)}
    for name, metadata in arrays.items():
        metadata["attributes"] = {"long_name": view.meanings[name]} if name in view.meanings else {}
    derived, checksums = list(arrays), dict[str, int | None]()
    arrays |= _growing_arrays(view)
    for name, metadata in arrays.items():
        if not is_addition(root / name):
            metadata["attributes"] = _attributes(root / name) | metadata["attributes"]
        _write_metadata(draft / name, metadata)
        checksums[f"{name}/zarr.json"] = metadata_crc(metadata)
    _write_metadata(draft / LOG, _GROUP)

    retired = [n for n in MEANINGS.keys() - arrays.keys() if _is_our_array(root / n)]
    listed = {name: metadata for name, metadata in arrays.items() if "/" not in name}
    listed |= make_room(root, listed, retired)
    attributes = _attributes(root) | view.attributes()
    named = (n for n in str(attributes.get("coordinates", "")).split() if n in listed)
    attributes["coordinates"] = " ".join(dict.fromkeys([*coordinates, *named]))
    _write_root(draft / "zarr.json", attributes, listed)

    files = {f.relative_to(draft).as_posix(): f for f in draft.rglob("*") if f.is_file()}
    checksums = {name: file_crc(file) for name, file in files.items()} | checksums
    _write_root(draft / "empty.json", attributes, {})
    for name in arrays:
        (root / name).mkdir(exist_ok=True)
    # From here on nothing needs room on the disk. Readers see no mixture of old and new.
    (draft / "empty.json").replace(root / "zarr.json")
    for name in (*derived, *retired):
        for file in filter(is_array_file, (root / name).iterdir()):
            file.unlink()
    for name in retired:
        with contextlib.suppress(OSError):  # it holds something of the user's
            (root / name).rmdir()
    for name in sorted(files, key=lambda name: name == "zarr.json"):
        files[name].replace(root / name)
    return checksums


def _growing_arrays(view: View) -> Listing:
    store, log = view.store, view.store.log
    arrays = {
        name if column.extent != "sample" else f"{LOG}/{name}": store.arrays[name].describe(
            view.index.ends[column.extent], column.meaning
        )
        for name, column in store.catalogue.schema.present(view.index.columns).items()
    }
    return arrays | {f"{LOG}/runs": log.array.describe(store.head["rows"], log.MEANING)}


def _start(store: Store) -> list[tuple[str, Variable]]:
    """The initial state and links, if the sweep gave any."""
    shared = store.catalogue.shared
    arrays = shared.initial.arrays() if shared.initial else {}
    arrays |= {} if shared.links is None else {"links": shared.links}
    return [
        (f"start_{name}", Variable(("start_link", "end") if a.ndim == 2 else ("start_agent",), a))
        for name, a in arrays.items()
    ]


def _write_runs(view: View, draft: Path) -> Listing:
    """A tile of the box at a time, so that memory does not grow with the runs."""
    record, layout, arrays = view.store.catalogue.shared.record, view.layout, {}
    size = _VALUES_PER_SPARSE_CHUNK if layout.is_sparse else _VALUES_PER_CHUNK
    tile, parts = layout.tiling(max(1, size // len(record.steps)) if record else size)
    for part in parts or [tuple(slice(0, side) for side in tile)]:
        rows, within = view.within(part)
        for name, (values, _, missing) in itertools.chain(view.columns(rows), view.positions(rows)):
            series = values.shape[1:]
            dimensions = (*view.dimensions, "step") if series else view.dimensions
            shapes = layout.shape + series, tile + series
            arrays[name] = _metadata(dimensions, *shapes, values.dtype, missing)
            _write_chunk(
                draft / name, Spread(within, values, missing)[()], part, shapes[1], missing
            )
    return arrays


def _write_array(folder: Path, variable: Variable) -> dict[str, Any]:
    """Of a box that is mostly empty, only the chunks that hold something."""
    values = variable.values
    if isinstance(values, Spread):
        (chunk, parts), fill = values.layout.tiling(_VALUES_PER_SPARSE_CHUNK), values.fill
    else:
        chunk = block_shape(values.shape, _VALUES_PER_CHUNK)
        parts = list(blocks(values.shape, _VALUES_PER_CHUNK))
        fill = {"O": MISSING_RUN, "f": np.nan, "i": -1}[values.dtype.kind]
    for part in parts:
        _write_chunk(folder, np.asarray(values[part], values.dtype), part, chunk, fill)
    return _metadata(variable.dimensions, values.shape, chunk, values.dtype, fill)


def _write_chunk(
    folder: Path, values: np.ndarray, part: Block, chunk: tuple[int, ...], fill: Any
) -> None:
    if values.size:
        position = [side.start // length for side, length in zip(part, chunk, strict=False)]
        name = chunk_name(*position, *[0] * (len(chunk) - len(part)))
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(encode(values, chunk, fill))


def _metadata(
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    dtype: np.dtype,
    fill: Any,
) -> dict[str, Any]:
    kind = "string" if dtype.kind == "O" else dtype.name
    return array_metadata(list(dimensions), list(shape), list(chunk), kind, fill)


def _is_our_array(folder: Path) -> bool:
    return bool(read_metadata(folder)) and not is_addition(folder)


def _attributes(folder: Path) -> dict[str, Any]:
    """As they stand, for the user may have added some."""
    attributes = read_metadata(folder).get("attributes")
    return attributes if isinstance(attributes, dict) else {}


def _write_metadata(folder: Path, metadata: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "zarr.json").write_text(json.dumps(metadata))


def _write_root(file: Path, attributes: dict[str, Any], arrays: Listing) -> None:
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = _GROUP | {"attributes": attributes, "consolidated_metadata": listing}
    file.write_text(json.dumps(group, indent=1))
