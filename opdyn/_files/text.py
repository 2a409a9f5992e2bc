"""From a file's name to its bytes and its text, unpacked and within a limit of size."""

import contextlib
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from opdyn._errors import InputError

_COMPRESSIONS, _ARCHIVES = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}, (".zip", ".tar")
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
    """Return a file's content, unpacked as its name says, and that content's suffix.

    Raises InputError as soon as the file, or what has been unpacked of it, is over `max_bytes`.
    """
    name = Path(path.name.lower().replace(".tgz", ".tar.gz"))
    try:
        check_bytes(path.stat().st_size, max_bytes)
        data = _read_within(path.open("rb"), max_bytes)
        if name.suffix in (*_COMPRESSIONS, *_ARCHIVES):
            data, name = _unpack(data, name, max_bytes)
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
    """Copy a file into memory and close it. Refuse it as soon as it is over `max_bytes`."""
    data = io.BytesIO()
    with file:
        while data.write(file.read(1 << 20)):
            check_bytes(data.tell(), max_bytes)
    data.seek(0)
    return data


def _unpack(data: io.BytesIO, name: Path, max_bytes: int) -> tuple[io.BytesIO, Path]:
    """Return the content and the name of the file within a compressed file or an archive.

    Hidden files, readmes, licences and metadata do not count, and `out.*` or `<archive>.mtx` is
    preferred. Raises InputError unless that leaves exactly one.
    """
    import fsspec  # slow to import

    if compression := _COMPRESSIONS.get(name.suffix):
        data = _read_within(fsspec.compression.compr[compression](data), max_bytes)
        name = Path(name.stem)
    if name.suffix not in _ARCHIVES:
        return data, name
    archive = fsspec.filesystem(name.suffix[1:], fo=data)
    files = [file for file in archive.find("") if not _NOT_DATA.match(Path(file).name)]
    usual = ("out.", f"{name.stem}.mtx")  # as KONECT and SuiteSparse name the network
    files = [file for file in files if Path(file).name.lower().startswith(usual)] or files
    if len(files) != 1:
        raise InputError(f"holds {', '.join(files) or 'no data':.200}; unpack it, and name one")
    return _read_within(archive.open(files[0]), max_bytes), Path(files[0])
