"""Where a sweep's runs go if it names no store, or if its store no longer fits it."""

import atexit
import contextlib
import itertools
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from opdyn._atomic import sync
from opdyn._errors import InputError

_log = logging.getLogger(__name__)


class UnfitStore(InputError):
    """A refusal of a sweep because of what its store holds, which a new store would cure."""

    def __init__(self, path: Path, refusal: str) -> None:
        super().__init__(path, refusal)
        self.path, self.refusal = path, refusal

    def __str__(self) -> str:
        return (
            f"{self.path}: {self.refusal}. With --replace (in Python, replace=True), the store is "
            f"renamed to {old_name(self.path.resolve()).name}, and the sweep starts afresh"
        )


@contextlib.contextmanager
def comparing_with_store(path: Path) -> Iterator[None]:
    """Raise any InputError of the block as an `UnfitStore` for the store at `path`."""
    try:
        yield
    except InputError as error:
        raise UnfitStore(path, str(error)) from None


def move_store_aside(unfit: UnfitStore) -> Path:
    """Rename a store to its `old_name`, warn with the reason, and return its new path.

    A symbolic link to the store stays, and leads to an empty folder.
    """
    folder = unfit.path.resolve()
    moved = folder.rename(old_name(folder))
    folder.mkdir()
    sync([folder.parent])
    reason = re.split(r"[;.] ", unfit.refusal)[0]  # without its cure
    _log.warning(f"{unfit.path}: {reason}. Starting afresh; the old store is now {moved.name}")
    return moved


def old_name(path: Path) -> Path:
    """Return the first of PATH.old, PATH.old2, PATH.old3 and so on that does not exist."""
    names = (path.with_name(f"{path.name}.old{k if k > 1 else ''}") for k in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def temporary_store() -> Path:
    """Return the path for a new store that is deleted when Python ends.

    No sooner, since a Dataset and all its copies read their final states from it on use.
    """
    folder = tempfile.mkdtemp(prefix="opdyn-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, "runs.zarr")
