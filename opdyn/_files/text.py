"""From a file's name to its bytes and its text, unpacked and within a limit of size."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import re
import tarfile
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from opdyn._errors import InputError

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_TAR_SUFFIX = re.compile(r"\.(tar(\.\w+)?|tgz)$", re.IGNORECASE)
_NOT_DATA = re.compile(r"\.|readme|licen[cs]e|meta\.|ent\.", re.IGNORECASE)
_DAMAGE = (EOFError, RuntimeError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
# Full-width forms, the spaces and minus of typeset text, and marks that have no width.
_PLAIN_CHARACTERS = {k: chr(k - 0xFEE0) for k in range(0xFF01, 0xFF5F)}
_PLAIN_CHARACTERS |= {0xA0: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: "", 0x200B: ""}


@contextlib.contextmanager
def about(source: Path | str) -> Iterator[None]:
    """Put the name of a file before the message of any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def read_bytes(path: Path, max_bytes: int) -> tuple[bytes, str]:
    """Return a file's content, unpacked as its suffix says, and that content's suffix.

    Reading stops as soon as the content exceeds `max_bytes`.
    """
    try:
        check_bytes(path.stat().st_size, max_bytes)
        with _open_unpacked(path, max_bytes) as (file, name):
            content = io.BytesIO()
            while part := file.read(1 << 20):
                content.write(part)
                check_bytes(content.tell(), max_bytes)
        return content.getvalue(), PurePosixPath(name).suffix.lower()
    except InputError:
        raise
    except ValueError:
        raise InputError("cannot name a file; check the path") from None
    except (OSError, *_DAMAGE) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{cause}; check the path") from None
        raise InputError(
            f"cannot be unpacked ({error}); check its suffix, or fetch it again"
        ) from None


def decode(data: bytes, encoding: str | None = None, cure: str = "save it as UTF-8") -> str:
    """Turn bytes into text with plain line ends, spaces and accents.

    Without `encoding` they must be Unicode, or the error offers `cure`.
    """
    try:
        text = data.decode(encoding or json.detect_encoding(data))
    except UnicodeError:
        raise InputError(f"is not {encoding or 'UTF-8'} text; {cure}") from None
    if "\0" in text:
        raise InputError("is not a text file; save it as plain text or CSV, in UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_CHARACTERS))
    # Fences are left over from a copied example.
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text


def check_bytes(size: int, max_bytes: int) -> None:
    """Refuse content whose size is over the limit."""
    if size > max_bytes:
        raise InputError(f"is over the limit of {max_bytes >> 20} MB; use a smaller file")


@contextlib.contextmanager
def _open_unpacked(path: Path, max_bytes: int) -> Iterator[tuple[IO[Any], str]]:
    """Open a plain or compressed file, or the data in an archive. Yield it and its name."""
    suffix = path.suffix.lower()
    if _TAR_SUFFIX.search(path.name):
        with tarfile.open(path) as tar:
            for member in tar:  # the next one is reached only by unpacking this one
                check_bytes(member.offset_data + member.size, max_bytes)
            name = _choose_member([member.name for member in tar if member.isfile()], path)
            yield tar.extractfile(name) or io.BytesIO(), name
    elif suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            name = _choose_member([name for name in archive.namelist() if name[-1:] != "/"], path)
            check_bytes(archive.getinfo(name).file_size, max_bytes)
            yield archive.open(name), name
    else:
        with _OPENERS.get(suffix, open)(path, "rb") as file:
            yield file, path.stem if suffix in _OPENERS else path.name


def _choose_member(members: list[str], archive: Path) -> str:
    """Return the one file of data in an archive: KONECT's out.NAME, or SuiteSparse's NAME.mtx."""
    names = {member: PurePosixPath(member).name for member in members}
    names = {member: name for member, name in names.items() if not _NOT_DATA.match(name)}
    usual = ("out.", f"{archive.name.split('.')[0]}.mtx")
    chosen = [member for member, name in names.items() if name.startswith(usual)] or list(names)
    if len(chosen) != 1:
        listed = ", ".join(names.values()) or "no data"
        raise InputError(f"holds {listed:.200}; unpack it, and name one file")
    return chosen[0]
