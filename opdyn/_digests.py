"""Names for versions of the source, so that a change to it cannot go unnoticed."""

import functools
import hashlib
import re
from pathlib import Path

# What a worker runs to make a stored result. Built-in rules are imported by name.
DYNAMICS = ("_sweep/batch.py", "_rules/library", "_measures", "_version.py")

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^ *from opdyn\.([\w.]+) import \(?([\w\s,]+?)(?:\)|$)", re.MULTILINE)


@functools.cache
def source_digest(*roots: str) -> str:
    """Of files and folders of the package, and of all its modules that they import."""
    digest = hashlib.sha256()
    for file in sources(*roots):
        digest.update(_text(file))
    return digest.hexdigest()[:16]


def file_digest(file: str) -> str:
    """Of one file of the package, without its imports."""
    return hashlib.sha256(_text(_PACKAGE / file)).hexdigest()[:16]


def dynamics_digest() -> str:
    return source_digest(*DYNAMICS)


def sources(*roots: str) -> list[Path]:
    paths = [_PACKAGE / root for root in roots]
    waiting = [file for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path])]
    found = set()
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _imported_by(file)
    return sorted(found)


@functools.cache
def _imported_by(file: Path) -> list[Path]:
    candidates = []
    for module, names in _IMPORT.findall(_text(file)):
        home = _PACKAGE / module.decode().replace(".", "/")
        members = (home / f"{name}.py" for name in re.findall(r"\w+", names.decode()))
        candidates += [home.with_suffix(".py"), home / "__init__.py", *members]
    # What a reader of files returns has a digest of its own.
    return [path for path in candidates if path.is_file() and path.parent.name != "_files"]


@functools.cache
def _text(file: Path) -> bytes:
    return file.read_bytes().replace(b"\r\n", b"\n")
