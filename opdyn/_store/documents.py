"""The store's JSON documents. Each is small, so it is kept twice, with a checksum."""

import json
import zlib
from pathlib import Path
from typing import Any

from opdyn._errors import InputError
from opdyn._store.folders import LOG, Place, folder_of
from opdyn._version import FORMAT_VERSION

STUDY, HEAD = "study", "head"


def write_document(store: Path, name: str, content: dict[str, Any]) -> None:
    text = json.dumps(content)
    document = f'{{"crc": {zlib.crc32(text.encode())}, "content": {text}}}'.encode()
    for copy in _copies(name):
        write_whole(store / copy, document)


def read_document(store: Place, name: str) -> dict[str, Any] | None:
    """None if no copy is whole."""
    return next(filter(None, (_read(store / copy) for copy in _copies(name))), None)


def damaged_copies(store: Place, name: str) -> list[Place]:
    return [store / copy for copy in _copies(name) if _read(store / copy) is None]


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Readers see the old file or the new one, never a part."""
    draft = path.with_name(f"{path.name}.partial")
    draft.write_bytes(content)
    draft.replace(path)


def is_store(folder: Place) -> bool:
    return any((folder / copy).exists() for name in (STUDY, HEAD) for copy in _copies(name))


def store_folder(path: Path) -> Place:
    """Refuses what is not a store, or one that this release might misread."""
    folder = folder_of(path)
    try:
        attributes = json.loads((folder / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, LookupError, TypeError):
        attributes = {}
    for document in (attributes, read_document(folder, HEAD) or {}):
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, newer than this release's "
                f"{FORMAT_VERSION}; upgrade opdyn"
            )
    if not is_store(folder):
        problem = "is not an opdyn store" if path.exists() else "does not exist"
        raise InputError(f"{path}: {problem}; check the path, or make one with `opdyn sweep`")
    return folder


def _copies(name: str) -> tuple[str, str]:
    return f"{LOG}/{name}.json", f"{LOG}/{name}.spare.json"


def _read(path: Place) -> dict[str, Any] | None:
    try:
        document = json.loads(path.read_bytes())
        whole = document["crc"] == zlib.crc32(json.dumps(document["content"]).encode())
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return document["content"] if whole else None
