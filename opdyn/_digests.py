"""Digests of opdyn's own source, so that a change to the code cannot go unnoticed.

This module alone says which source files a digest covers. A digest names a few packages or
modules, and covers those and every module of opdyn that they import, however indirectly.
"""

import functools
import hashlib
import re
from pathlib import Path

# All that a worker runs to make a stored result, and so all compiled code too. Whole packages,
# since built-in rules and the parts of a model are also imported by name.
DYNAMICS = ("_simulation", "_measures", "_engine", "_kernel", "_rules", "_sweep.batch", "_version")

# What the workflow's other jobs run. A close-up simulates, so no edit to a figure may be in it.
JOBS = {
    "closeup": ("_analysis.dataset", "_paper.closeups"),
    "table": ("_analysis.export",),
    "figure": ("_analysis", "_paper.figures", "_paper.schematics", "_paper.beyond", "_paper.field"),
    "report": ("_analysis.dataset", "_paper.report"),
}
_REPORT_PAGES = ("_paper/report.html", "_explorer/page.html", "_explorer/page.mjs")

_PACKAGE = Path(__file__).parent
# Parsing every module would add a tenth of a second to the start of each worker.
_IMPORT = re.compile(rb"^ *from opdyn\.?([\w.]*) import (\([^)]*\)|[\w ,]+)", re.MULTILINE)


def dynamics_digest() -> str:
    """Return the digest of all the code that decides the bits of a stored run."""
    return source_digest(*DYNAMICS)


def job_digest(job: str) -> str:
    """Return the digest of the code that a kind of job in `JOBS` runs."""
    # Without their imports, since `jobs` has those of every kind of job.
    names = ("_paper/jobs.py", *(_REPORT_PAGES if job == "report" else ()))
    own_files = b"".join(_text(_PACKAGE / name) for name in names)
    return source_digest(*JOBS[job]) + hashlib.sha256(own_files).hexdigest()[:16]


@functools.cache
def source_digest(*roots: str) -> str:
    """Return 16 hex digits that change when any file of `source_files(*roots)` changes."""
    digest = hashlib.sha256()
    for file in source_files(*roots):
        digest.update(_text(file))
    return digest.hexdigest()[:16]


def source_files(*roots: str) -> list[Path]:
    """List the files of packages or modules such as `_sweep.batch`, and all that they import.

    Only `from opdyn... import` is followed, and never into `_files`.
    """
    waiting, found = [file for root in roots for file in _files_of(root)], set()
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _imported_by(file)
    return sorted(found)


def _files_of(name: str) -> list[Path]:
    """List every module of the package `name`, or else the one file of the module `name`."""
    path = _PACKAGE / name.replace(".", "/")
    return (
        list(path.rglob("*.py")) if (path / "__init__.py").exists() else [path.with_suffix(".py")]
    )


@functools.cache
def _imported_by(file: Path) -> list[Path]:
    """List opdyn's files, outside `_files`, that `file` imports from, even inside a function."""
    candidates = []
    for module, names in _IMPORT.findall(_text(file)):
        home = _PACKAGE / module.decode().replace(".", "/")
        candidates += [home / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
        if module:  # the top package only forwards names
            candidates += [home.with_suffix(".py"), home / "__init__.py"]
    # What a reader of users' files returns has a digest of its own.
    return [path for path in candidates if path.is_file() and path.parent.name != "_files"]


@functools.cache
def _text(file: Path) -> bytes:
    """Read a source file with Unix line ends, so that any checkout gives the same digest."""
    return file.read_bytes().replace(b"\r\n", b"\n")
