"""Writing the assembled dataset at the top of a store, where plain xarray opens it."""

import itertools
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._spec.verdict import MISSING_RUN
from opdyn._store.arrays import array_metadata, open_array
from opdyn._store.damage import array_end, file_crc
from opdyn._store.documents import LOG, write_whole
from opdyn._store.rows import BITS, COLUMNS
from opdyn._store.store import Store
from opdyn._store.view import MEANINGS, Variable, View

_VALUES_PER_CHUNK = 1 << 20
_GROUP = {"zarr_format": 3, "node_type": "group"}


def publish(store: Store) -> dict[str, int | None]:
    """Returns the checksum of each file that it wrote."""
    view, root = View(store), store.path
    _write_root(root, view.attributes(), {})
    for folder in root.iterdir():
        if (folder / "zarr.json").exists() and folder.name not in (LOG, *COLUMNS):
            shutil.rmtree(folder)

    coordinates = view.coordinates()
    variables = itertools.chain(
        coordinates.items(), view.outcomes(), view.positions(), _start(store)
    )
    arrays = {name: _write_array(root / name, variable) for name, variable in variables}
    files = [file for name in arrays for file in (root / name).iterdir()]

    present = np.bitwise_or.reduce(view.rows["columns"], initial=0)
    for name, column in COLUMNS.items():
        if present & BITS[name]:
            array = store.arrays[name]
            metadata = array.describe(array_end(view.rows, column.extent), column.meaning)
            arrays |= {} if column.extent == "sample" else {name: metadata}
            files.append(array.folder / "zarr.json")
    store.log.array.describe(store.head["rows"], store.log.MEANING)
    write_whole(root / LOG / "zarr.json", json.dumps(_GROUP))
    _write_root(root, view.attributes() | {"coordinates": " ".join(coordinates)}, arrays)
    files += [folder / "zarr.json" for folder in (root, root / LOG, store.log.array.folder)]
    return {f.absolute().relative_to(root.absolute()).as_posix(): file_crc(f) for f in files}


def _start(store: Store) -> list[tuple[str, Variable]]:
    """The initial state and links, if the sweep gave any."""
    shared = store.catalogue.shared
    arrays = shared.initial.arrays() if shared.initial else {}
    arrays |= {} if shared.links is None else {"links": shared.links}
    return [
        (f"start_{name}", Variable(("start_link", "end") if a.ndim == 2 else ("start_agent",), a))
        for name, a in arrays.items()
    ]


def _write_array(folder: Path, variable: Variable) -> dict[str, Any]:
    values = variable.values
    chunks, room = list[int](), _VALUES_PER_CHUNK
    for length in reversed(values.shape):
        chunks.insert(0, max(1, min(length, room)))
        room //= chunks[0]
    dtype = "string" if values.dtype == object else values.dtype.name
    fill = {"O": MISSING_RUN, "f": np.nan, "i": -1}[values.dtype.kind]
    metadata = array_metadata(list(variable.dimensions), list(values.shape), chunks, dtype, fill)
    meaning = MEANINGS.get(folder.name)
    metadata["attributes"] = {"long_name": meaning} if meaning else {}
    folder.mkdir(exist_ok=True)
    write_whole(folder / "zarr.json", json.dumps(metadata))
    if values.size:
        open_array(folder, metadata)[...] = values
    return metadata


def _write_root(root: Path, attributes: dict[str, Any], arrays: dict[str, Any]) -> None:
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = _GROUP | {"attributes": attributes, "consolidated_metadata": listing}
    write_whole(root / "zarr.json", json.dumps(group, indent=1))
