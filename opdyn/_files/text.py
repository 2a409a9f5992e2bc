"""Reading and writing users' files, with errors that name them."""

import codecs
import contextlib
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from opdyn._errors import InputError, RunError

PICTURE_FORMATS = (".png", ".pdf", ".svg")

# Full-width forms, and the spaces and minus of typeset text.
_PLAIN = {k: k - 0xFEE0 for k in range(0xFF01, 0xFF5F)} | {0xA0: 32, 0x202F: 32, 0x2212: 45}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The text in any usual encoding, with plain newlines and spaces."""
    try:
        data = b""
        if not (too_large := path.stat().st_size > max_bytes):
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path}: is over the limit of {max_bytes >> 20} MB; use a smaller file")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as plain text, in UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN).rstrip("\x1a")
    return re.sub(r"(?m)^```\w*$", "", text)  # left over from a copied example


def check_output(path: Path, suffixes: Collection[str] = ()) -> None:
    """Refuse, before the work, a file that could not be written after it."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown format; end the name with {' or '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{path}: cannot write in {folder}; choose another place")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft, which takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix.lower()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise RunError(f"{path}: {error.strerror or error}; mend that and try again") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
