"""A file's bytes, out of the packing in which collections offer it."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from opdyn._errors import InputError

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_PACKING = re.compile(r"(\.tar)?\.(gz|tgz|bz2|xz|zip)$", re.IGNORECASE)
_NO_DATA = re.compile(r"\.|readme|licen[cs]e|meta\.|ent\.", re.IGNORECASE)
_BROKEN = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


class Content(NamedTuple):
    name: str  # without the packing's suffix
    data: bytes


def read_bytes(path: Path, max_bytes: int) -> Content:
    name = _PACKING.sub("", path.name)
    try:
        if path.stat().st_size > max_bytes:
            raise _too_large(path, max_bytes)
        with path.open("rb") as file:
            data = _at_most(file, max_bytes, path)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except ValueError as error:
        raise error if isinstance(error, InputError) else _bad_path(path) from None
    try:
        for mark, module in _COMPRESSIONS.items():
            if data.startswith(mark):
                data = _at_most(module.open(io.BytesIO(data)), max_bytes, path)
        if data[257:262] == b"ustar":
            with tarfile.open(fileobj=io.BytesIO(data)) as tar:
                name = _only_data([m.name for m in tar if m.isfile()], name, path)
                data = _at_most(tar.extractfile(name), max_bytes, path)
        elif data.startswith(b"PK") and path.suffix.lower() == ".zip":
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                name = _only_data([n for n in archive.namelist() if n[-1:] != "/"], name, path)
                data = _at_most(archive.open(name), max_bytes, path)
    except InputError:
        raise
    except (*_BROKEN, tarfile.TarError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}); fetch it again") from None
    return Content(PurePosixPath(name).name, data)


def _at_most(file: Any, max_bytes: int, path: Path) -> bytes:
    data = io.BytesIO()
    while part := file.read(1 << 20):
        if data.write(part) and data.tell() > max_bytes:
            raise _too_large(path, max_bytes)
    return data.getvalue()


def _only_data(members: list[str], stem: str, path: Path) -> str:
    """KONECT calls its network out.NAME, and SuiteSparse NAME.mtx."""
    names = {m: name for m in members if not _NO_DATA.match(name := PurePosixPath(m).name)}
    chosen = [m for m, name in names.items() if name.startswith(("out.", f"{stem}.mtx"))] or names
    if len(chosen) != 1:
        listed = ", ".join(names.values()) or "no data"
        raise InputError(f"{path}: holds {listed:.200}; unpack it, and name one file")
    return next(iter(chosen))


def _too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(f"{path}: is over the limit of {max_bytes >> 20} MB; use a smaller file")


def _bad_path(path: Path) -> InputError:
    return InputError(f"{str(path)!r:.80} cannot name a file; check the path")
