"""Names for versions of the source, so that a change to it cannot go unnoticed."""

import functools
import hashlib
from pathlib import Path

_DYNAMICS = ("_spec", "_kernel", "_models", "_classify", "_observables", "_simulate")


@functools.cache
def source_digest(*parts: str) -> str:
    """Of files and folders of the package."""
    digest = hashlib.sha256()
    for part in parts:
        path = Path(__file__).parent / part
        for file in [path] if path.is_file() else sorted(path.rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def dynamics_digest() -> str:
    """Of all the code that decides a run's result."""
    return source_digest(*_DYNAMICS, "_version.py")
