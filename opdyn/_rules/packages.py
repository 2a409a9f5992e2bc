"""Telling a user's own code from installed packages, and noticing when such a package changes.

A user's code travels with the rule. An installed package is imported where the rule runs, so a
hash of its files joins the rule's digest. Python's library and opdyn's scientific dependencies
are exempt, so that stores outlive their upgrades.
"""

import functools
import hashlib
import importlib.util
import os
import re
import site
import sys
import sysconfig
from pathlib import Path

_STANDARD = frozenset(
    {"opdyn", "numpy", "scipy", "numba", "networkx", "pandas", "pyarrow", "xarray", "matplotlib"}
    | sys.stdlib_module_names
)
_IMPORT = re.compile(rb"^(?:from +(\w+)|import +([\w., ]+))", re.MULTILINE)
# Machine code differs between the hosts of a cluster, caches come and go, and tests never run.
_NOT_HASHED = {".so", ".pyd", ".dll", ".dylib", "__pycache__", "tests", "conftest.py"}


def package_of(module: str | None) -> str:
    """Return the top-level package of a dotted module name."""
    return (module or "").partition(".")[0]


def is_standard(module: str | None) -> bool:
    """Say whether a module is Python's, opdyn's, or of one of opdyn's scientific dependencies."""
    return package_of(module) in _STANDARD and is_installed(module)


@functools.cache
def is_installed(module: str | None) -> bool:
    """Say whether a module belongs to Python or an installed package, and not to the user."""
    package = package_of(module)
    if package in sys.builtin_module_names:
        return True
    return any(place == "frozen" or is_library_file(place) for place in _places(package))


@functools.cache
def is_library_file(file: str) -> bool:
    """Say whether a file is part of Python, of opdyn or of an installed package."""
    opdyn = str(Path(__file__).parents[1])
    homes = [sysconfig.get_path("stdlib"), site.getusersitepackages(), opdyn]
    path = Path(os.path.realpath(file))
    inside = any(path.is_relative_to(os.path.realpath(home)) for home in homes)
    packaged = bool({"site-packages", "dist-packages"} & set(path.parts))
    return file.startswith("<frozen") or ((inside or packaged) and path.exists())


def package_digest(package: str) -> str:
    """Hash the files of an installed package, and of those that it imports, however indirectly.

    Imports of Python's library, opdyn and its scientific dependencies are not followed.
    """
    digest, found = hashlib.sha256(), [package]
    for name in found:  # it grows as imports are met
        for file in _files(name):
            status = file.stat()
            file_digest, imported = _read(file, status.st_mtime_ns, status.st_size)
            digest.update(file_digest)
            found += [other for other in imported if other not in found and not is_standard(other)]
    return digest.hexdigest()[:16]


@functools.cache
def _read(file: Path, modified: int, size: int) -> tuple[bytes, list[str]]:
    """Return a file's hash, and the packages that it imports at its top level.

    The time and the size are only there to renew the cache when the file changes.
    """
    data = file.read_bytes().replace(b"\r\n", b"\n")
    imports = _IMPORT.findall(data) if file.suffix == ".py" else []
    lines = [(one or several).decode() for one, several in imports]
    modules = (words[0] for line in lines for part in line.split(",") if (words := part.split()))
    return hashlib.sha256(data).digest(), sorted({package_of(module) for module in modules})


def _files(package: str) -> list[Path]:
    """List a package's files, sorted, without its machine code, bytecode caches and tests."""
    places = [Path(place) for place in _places(package)]
    files = {
        file
        for place in places
        for file in (place, *place.rglob("*"))
        if _NOT_HASHED.isdisjoint([*file.suffixes, *file.relative_to(place).parts])
    }
    return sorted(filter(Path.is_file, files))


def _places(package: str) -> list[str]:
    """List the file and the folders from which Python would import a package."""
    try:
        spec = importlib.util.find_spec(package) if package != "__main__" else None
    except (ImportError, ValueError):
        return []
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return [place for place in places if place]
