"""Where a store's files are, in a folder or in a zip of one, and its small JSON documents.

Quick commands such as `opdyn status` need only this module, so it imports nothing slow. That is
also why zips are read with `zipfile` and not with Zarr's `ZipStore`.
"""

import errno
import json
import sys
import threading
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

from opdyn._atomic import write_files
from opdyn._errors import InputError
from opdyn._version import FORMAT_VERSION

LOG = "log"  # the folder with all that the dataset is made from
ZARR_JSON = "zarr.json"

# The documents in that folder. Each is small, so it is kept twice, with a checksum.
STUDY = "study"  # the points, and what they share
HEAD = "head"  # how much of the log counts
DATASET = "dataset"  # which files of the dataset opdyn wrote

# Threads that read one archive disturb each other's place in it on some Pythons, such as 3.12.3.
_ZIP_LOCK = threading.Lock()

_STALE_READS_ALLOWED = 10

StorePath = Path | zipfile.Path


class Head(TypedDict, total=False):
    """The document whose replacement commits a write."""

    format_version: int
    rows: int  # what lies beyond these rows of the log, in any array, is not part of the store
    errors: list[str]  # the distinct messages of failed runs
    progress: dict[str, Any]
    published: dict[str, int | None] | None  # the dataset's checksums; None while it is stale
    planned: int  # runs a point in the whole sweep, if this store has only some replicates


def new_head(rows: int = 0) -> Head:
    """Return the head of a store about which nothing is known but the length of its log."""
    progress = {"points": 0, "runs": 0, "missing": 0, "failed": 0, "classes": {}}
    return Head(
        format_version=FORMAT_VERSION, rows=rows, errors=[], progress=progress, published=None
    )


class _ZippedPath(zipfile.Path):
    """A path inside a zip that can be read from any thread, and sent to another process."""

    def read_bytes(self) -> bytes:
        """Return the file's content, or nothing if it is damaged, which fails our checksums."""
        try:
            with _ZIP_LOCK:
                return super().read_bytes()
        except (zipfile.BadZipFile, zlib.error, EOFError):
            return b""

    def __reduce__(self) -> tuple[Any, ...]:
        return _ZippedPath, (self.root.filename, self.at)


def find_root(path: Path) -> StorePath:
    """Return the folder that would hold the store at `path`: itself, or a folder inside a zip.

    Raise InputError for a zip that cannot be opened, or that holds several stores.
    """
    if not path.is_file():
        return path.absolute()
    try:
        archive = zipfile.ZipFile(path.absolute())
    except (OSError, zipfile.BadZipFile):
        if path.suffix.lower() != ".zip":
            return path.absolute()
        raise InputError(f"{path}: is not a whole zip file; copy or make it again") from None
    roots = {
        name: name.removesuffix(copy)
        for name in archive.namelist()
        for copy in _copies(STUDY)
        if f"/{name}".endswith(f"/{copy}")
    }
    if (count := len(set(roots.values()))) > 1:
        raise InputError(f"{path}: holds {count} stores; unzip it, or zip each by itself")
    try:
        for name in roots:
            archive.open(name).close()
    except RuntimeError:
        raise InputError(f"{path}: is encrypted, or zipped in a rare way; unzip it") from None
    except zipfile.BadZipFile:
        pass  # damage, which is reported like any other
    return _ZippedPath(archive, next(iter(roots.values()), ""))


def open_root(path: Path) -> StorePath:
    """Return a store's folder. Refuse what is no store, or one that this release might misread."""
    root = find_root(path)
    for document in (read_attributes(root), read_document(root, HEAD) or {}):
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, newer than this release's "
                f"{FORMAT_VERSION}; upgrade opdyn"
            )
    if not is_store(root):
        problem = "is not an opdyn store" if path.exists() else "does not exist"
        raise InputError(f"{path}: {problem}; check the path, or make one with `opdyn sweep`")
    return root


def is_store(root: StorePath) -> bool:
    """Return whether a folder has any copy of a store's study or head, whole or not."""
    return any((root / copy).exists() for name in (STUDY, HEAD) for copy in _copies(name))


def check_system() -> None:
    """Refuse to write stores on Windows, which forbids replacing files that readers hold open."""
    if sys.platform == "win32":
        raise InputError(
            "sweeps cannot run on Windows itself; install opdyn inside WSL (wsl --install), "
            "and keep your files in its own file system"
        )


def read_file(file: StorePath) -> bytes:
    """Return the content of a file of a store, which a writer on another host may be replacing.

    NFS then fails the read with ESTALE, where a local disk would go on reading the old file.
    Opening the file again finds the new one.
    """
    for _ in range(_STALE_READS_ALLOWED):
        try:
            return file.read_bytes()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
    return file.read_bytes()


def write_document(root: Path, name: str, content: Mapping[str, Any]) -> None:
    """Replace both copies of a document, and return once they are on the disk."""
    text = json.dumps(content)
    document = f'{{"crc": {zlib.crc32(text.encode())}, "content": {text}}}'.encode()
    write_files({root / copy: document for copy in _copies(name)})


def read_document(root: StorePath, name: str) -> dict[str, Any] | None:
    """Return the content of a document's first whole copy, or None if neither is whole."""
    return next(filter(None, (_read_copy(root / copy) for copy in _copies(name))), None)


def damaged_copies(root: StorePath, name: str) -> list[StorePath]:
    """Return the copies of a document that are absent or fail their checksum."""
    return [root / copy for copy in _copies(name) if _read_copy(root / copy) is None]


def read_zarr_json(folder: StorePath) -> dict[str, Any]:
    """Return the metadata of a Zarr array or group, or an empty dict if it cannot be read."""
    try:
        metadata = json.loads(read_file(folder / ZARR_JSON))
    except (OSError, ValueError):
        return {}
    return metadata if isinstance(metadata, dict) else {}


def read_attributes(folder: StorePath) -> dict[str, Any]:
    """Return the attributes of a Zarr array or group, or an empty dict if they cannot be read."""
    attributes = read_zarr_json(folder).get("attributes")
    return attributes if isinstance(attributes, dict) else {}


def file_crc(file: StorePath) -> int | None:
    """Return the CRC-32 of a file, or None if it cannot be read."""
    try:
        return zlib.crc32(read_file(file))
    except OSError:
        return None


def _copies(name: str) -> tuple[str, str]:
    """Return the paths of a document's two copies, relative to the store."""
    return f"{LOG}/{name}.json", f"{LOG}/{name}.spare.json"


def _read_copy(file: StorePath) -> dict[str, Any] | None:
    """Return the content of one copy of a document, or None unless it passes its checksum."""
    try:
        document = json.loads(read_file(file))
        is_whole = document["crc"] == zlib.crc32(json.dumps(document["content"]).encode())
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return document["content"] if is_whole else None
