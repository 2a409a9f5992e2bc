"""Telling damage from the harmless rewriting that xarray and Zarr do when they add to a store."""

import json
import zlib
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import MemoryStore, StorePath

from opdyn._store.arrays import array_metadata


def means_the_same(file: Path, expected_crc: int | None) -> bool:
    try:
        metadata = json.loads((file.parent / "zarr.json").read_bytes())
        if metadata["node_type"] == "group":
            return _is_sound_group(file, metadata)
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


def _is_sound_group(file: Path, metadata: dict[str, Any]) -> bool:
    """Text that is laid out as ours is, but fails its checksum, was not rewritten by Zarr."""
    if file.read_text("utf-8") in (json.dumps(metadata), json.dumps(metadata, indent=1)):
        return False
    listing = (metadata.get("consolidated_metadata") or {}).get("metadata", {})
    own = {name: file.parent / name / "zarr.json" for name in listing}
    return metadata["zarr_format"] == 3 and all(
        json.loads(path.read_bytes()).get("shape") == listing[name].get("shape")
        for name, path in own.items()
        if path.exists()
    )


def _blank_chunk_crc(metadata: dict[str, Any]) -> int:
    written: dict[str, Any] = {}
    one_chunk = metadata | {"shape": metadata["chunk_grid"]["configuration"]["chunk_shape"]}
    array = zarr.Array.from_dict(StorePath(MemoryStore(written)), one_chunk)
    array.with_config({"write_empty_chunks": True})[...] = array.fill_value
    (chunk,) = written.values()
    return zlib.crc32(chunk.to_bytes())
