"""Where a store's files are: in a folder, or in a zip of one, which is read in place."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

from opdyn._errors import InputError

LOG = "log"
_MARKS = (f"{LOG}/study.json", f"{LOG}/study.spare.json")


class _Zipped(zipfile.Path):
    def read_bytes(self) -> bytes:
        """A damaged file reads as empty, which fails our own checksums too."""
        try:
            return super().read_bytes()
        except (zipfile.BadZipFile, zlib.error, EOFError):
            return b""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Zipped, (self.root.filename, self.at)


Place = Path | zipfile.Path


def folder_of(store: Path) -> Place:
    if not store.is_file():
        return store.absolute()
    try:
        archive = zipfile.ZipFile(store.absolute())
    except (OSError, zipfile.BadZipFile):
        if store.suffix.lower() != ".zip":
            return store.absolute()
        raise InputError(f"{store}: is not a whole zip file; copy or make it again") from None
    names = archive.namelist()
    roots = {n.removesuffix(mark) for n in names for mark in _MARKS if f"/{n}".endswith(f"/{mark}")}
    if len(roots) > 1:
        raise InputError(f"{store}: holds {len(roots)} stores; unzip it, or zip each by itself")
    root = roots.pop() if roots else ""
    try:
        for mark in {root + mark for mark in _MARKS}.intersection(names):
            archive.open(mark).close()
    except RuntimeError:
        raise InputError(f"{store}: is encrypted, or zipped in a rare way; unzip it") from None
    except zipfile.BadZipFile:
        pass  # damage, which is reported like any other
    return _Zipped(archive, root)


def files_in(folder: Place) -> list[Place]:
    return [*folder.iterdir()] if folder.is_dir() else []
