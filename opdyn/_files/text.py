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
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from opdyn._errors import InputError

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".tgz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_NOT_DATA = re.compile(r"\.|readme|licen[cs]e|meta\.|ent\.", re.IGNORECASE)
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


def read_bytes(path: Path, max_bytes: int) -> tuple[io.BytesIO, str]:
    """Return a file's content, unpacked as its name says, and that content's suffix."""
    name = Path(path.name.lower().replace(".tgz", ".tar.tgz"))
    try:
        check_bytes(path.stat().st_size, max_bytes)
        with _OPENERS.get(name.suffix, open)(path, "rb") as file:
            data = _read_within(file, max_bytes)
        name = Path(name.stem) if name.suffix in _OPENERS else name
        if name.suffix in (".zip", ".tar"):
            file, name = _open_member(data, name)
            data = _read_within(file, max_bytes)
    except InputError:
        raise
    except Exception as error:  # each kind of packing has errors of its own
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{cause}; check the path") from None
        raise InputError(f"cannot be unpacked or read ({error}); check its name") from None
    return data, name.suffix.lower()


def decode(data: io.BytesIO, encoding: str | None = None, cure: str = "save it as UTF-8") -> str:
    """Turn bytes into text with plain line ends, spaces and accents, and close `data`.

    Without `encoding` they must be Unicode, or the error offers `cure`. Markdown's code fences
    become blank lines, and text with a NUL is refused.
    """
    try:
        with io.TextIOWrapper(data, encoding or json.detect_encoding(data.getvalue())) as file:
            text = file.read()
    except LookupError:
        raise InputError(f"the encoding {encoding:.40} is unknown; give one like cp1252") from None
    except ValueError:
        raise InputError(f"is not {encoding or 'UTF-8'} text; {cure}") from None
    if "\0" in text:
        raise InputError("is not a text file; save it as plain text or CSV, in UTF-8")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_CHARACTERS))
    # Fences are left over from a copied example, and Ctrl-Z ends a file from DOS.
    return (re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text).rstrip("\x1a")


def check_bytes(size: int, max_bytes: int) -> None:
    """Refuse content whose size is over the limit."""
    if size > max_bytes:
        raise InputError(f"is over the limit of {max_bytes >> 20} MB; use a smaller file")


def _read_within(file: IO[bytes], max_bytes: int) -> io.BytesIO:
    """Copy a file into memory, and raise InputError as soon as it is over `max_bytes`."""
    data = io.BytesIO()
    while data.write(file.read(1 << 20)):
        check_bytes(data.tell(), max_bytes)
    data.seek(0)
    return data


def _open_member(data: IO[bytes], name: Path) -> tuple[IO[bytes], Path]:
    """Open the one file of data in a zip or tar archive, and return it with its name.

    Hidden files, readmes, licences and metadata do not count, and `out.*` or `<archive>.mtx` is
    preferred. Raises InputError unless that leaves exactly one.
    """
    if name.suffix == ".zip":
        archive = zipfile.ZipFile(data)
        members = [member for member in archive.namelist() if not member.endswith("/")]
        open_member: Any = archive.open
    else:
        tar = tarfile.TarFile(fileobj=data)
        members, open_member = [member.name for member in tar if member.isfile()], tar.extractfile
    members = [member for member in members if not _NOT_DATA.match(Path(member).name)]
    usual = ("out.", f"{name.stem}.mtx")  # as KONECT and SuiteSparse name the network
    chosen = [member for member in members if Path(member).name.lower().startswith(usual)]
    if len(chosen := chosen or members) != 1:
        raise InputError(f"holds {', '.join(chosen) or 'no data':.200}; unpack it, and name one")
    return open_member(chosen[0]), Path(chosen[0])
