"""The store's JSON documents. Each is small, so it is kept twice, with a checksum."""

import json
import zlib
from pathlib import Path
from typing import Any

from opdyn._errors import InputError
from opdyn._version import FORMAT_VERSION

LOG = "log"
STUDY, HEAD = "study", "head"


def write_document(store: Path, name: str, content: dict[str, Any]) -> None:
    text = json.dumps(content)
    for copy in _copies(store, name):
        write_whole(copy, f'{{"crc": {zlib.crc32(text.encode())}, "content": {text}}}')


def read_document(store: Path, name: str) -> dict[str, Any] | None:
    """None if no copy is whole."""
    return next(filter(None, map(_read, _copies(store, name))), None)


def damaged_copies(store: Path, name: str) -> list[Path]:
    return [copy for copy in _copies(store, name) if _read(copy) is None]


def write_whole(path: Path, text: str) -> None:
    """Readers see the old file or the new one, never a part."""
    draft = path.with_suffix(".partial")
    draft.write_text(text, "utf-8")
    draft.replace(path)


def is_store(path: Path) -> bool:
    return any(copy.exists() for name in (STUDY, HEAD) for copy in _copies(path, name))


def check_store(path: Path) -> None:
    """Refuse what is not a store, or one that this release might misread."""
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, LookupError, TypeError):
        attributes = {}
    for document in (attributes, read_document(path, HEAD) or {}):
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, newer than this release's "
                f"{FORMAT_VERSION}; upgrade opdyn"
            )
    if not is_store(path):
        problem = "is not an opdyn store" if path.exists() else "does not exist"
        raise InputError(f"{path}: {problem}; check the path, or make one with `opdyn sweep`")


def _copies(store: Path, name: str) -> tuple[Path, Path]:
    return store / LOG / f"{name}.json", store / LOG / f"{name}.spare.json"


def _read(path: Path) -> dict[str, Any] | None:
    try:
        document = json.loads(path.read_bytes())
        whole = document["crc"] == zlib.crc32(json.dumps(document["content"]).encode())
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return document["content"] if whole else None
