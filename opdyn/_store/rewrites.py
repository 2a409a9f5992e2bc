"""Telling damage from the harmless rewriting that xarray and Zarr do when they add to a store."""

import json
import zlib
from typing import Any

import numpy as np

from opdyn._store.chunks import array_metadata, encode
from opdyn._store.folders import Place


def means_the_same(store: Place, name: str, expected_crc: int | None) -> bool:
    file, folder = store / name, store.joinpath(*name.split("/")[:-1])
    try:
        metadata = json.loads((folder / "zarr.json").read_bytes())
        if metadata["node_type"] == "group":
            return _is_sound_group(folder, metadata)
        if file.name == "zarr.json":
            return metadata_crc(metadata) == expected_crc
        return not file.exists() and _blank_chunk_crc(metadata) == expected_crc  # Zarr drops those
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False


def metadata_crc(metadata: dict[str, Any]) -> int:
    """Of an array's metadata as we write it, without the attributes that others have added."""
    chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    shape, kind, fill = (metadata[key] for key in ("shape", "data_type", "fill_value"))
    ours = array_metadata(metadata.get("dimension_names", []), shape, chunks, kind, fill)
    found = ours | {key: metadata.get(key) for key in ours if metadata.get(key, []) != ours[key]}
    meaning = {key: text for key, text in metadata["attributes"].items() if key == "long_name"}
    return zlib.crc32(json.dumps(found | {"attributes": meaning}).encode())


def _is_sound_group(folder: Place, metadata: dict[str, Any]) -> bool:
    """Text that is laid out as ours is, but fails its checksum, was not rewritten by Zarr."""
    if (folder / "zarr.json").read_text("utf-8") in (
        json.dumps(metadata),
        json.dumps(metadata, indent=1),
    ):
        return False
    listing = (metadata.get("consolidated_metadata") or {}).get("metadata", {})
    own = {name: folder / name / "zarr.json" for name in listing}
    return metadata["zarr_format"] == 3 and all(
        json.loads(path.read_bytes()).get("shape") == listing[name].get("shape")
        for name, path in own.items()
        if path.exists()
    )


def _blank_chunk_crc(metadata: dict[str, Any]) -> int:
    shape, kind = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata["data_type"]
    blank = np.full(shape, metadata["fill_value"], object if kind == "string" else kind)
    return zlib.crc32(encode(blank, blank.shape, None))
