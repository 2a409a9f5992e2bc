"""From a file's bytes to its text, whatever program saved it."""

import codecs
import re
from pathlib import Path

from opdyn._errors import InputError
from opdyn._files.archives import read_bytes

# Full-width forms, the spaces and minus of typeset text, and marks that have no width.
_PLAIN = {k: chr(k - 0xFEE0) for k in range(0xFF01, 0xFF5F)}
_PLAIN |= {0xA0: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: "", 0x200B: ""}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    data = read_bytes(path, max_bytes).data
    try:
        return decoded(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decoded(data: bytes) -> str:
    """The text in any usual encoding, with plain newlines and spaces."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("is not a text file; save it as plain text or CSV, in UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    text = text if text.isascii() else text.translate(_PLAIN)
    # Fences are left over from a copied example.
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text
