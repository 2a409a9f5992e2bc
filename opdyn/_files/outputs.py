"""Writing users' files, so that a failure or a slip of the hand loses nothing."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from opdyn._atomic import atomic_write
from opdyn._errors import InputError, RunError

PICTURE_FORMATS = (".png", ".pdf", ".svg")
_WRITE_BITS = 0o222
_STANDARD_OUTPUT = 1
_MAX_LINKS_IN_A_ROW = 8


def check_output(path: Path, suffixes: Collection[str] = ()) -> None:
    """Refuse, before the work, a file that cannot be written or has none of the `suffixes`.

    Without `suffixes`, any will do. A pipe, device or descriptor with no suffix passes for `.csv`.
    """
    is_stream = path.exists() and not path.is_file() and not path.is_dir()
    unnamed_table = ".csv" in suffixes and not path.suffix and (is_stream or _is_open_file(path))
    if suffixes and path.suffix.lower() not in suffixes and not unnamed_table:
        raise InputError(f"{path}: unknown format; end the name with {' or '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    if path.exists():
        # The administrator may write anything, but the mode still says what is meant.
        if not (path.stat().st_mode & _WRITE_BITS and os.access(path, os.W_OK)):
            raise InputError(f"{path}: is read-only; choose another name, or make it writable")
        return
    folder = next(parent for parent in _target(path).parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{path}: cannot write in {folder}; choose another place")
    if _target(path).is_symlink():
        raise InputError(f"{path}: is a link that leads in a circle; choose another name")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary file, which takes the place of `path` only once it is whole.

    A link stays a link. What cannot be replaced, such as a pipe or a device, is written into.
    `check_output` comes first, and any OSError but a broken pipe becomes a RunError.
    """
    check_output(path)
    try:
        with atomic_write(_target(path)) if _can_be_replaced(path) else _copied(path) as draft:
            yield draft
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise RunError(f"{path}: {cause}; mend that and try again") from None


@contextlib.contextmanager
def _copied(path: Path) -> Iterator[Path]:
    """Yield a draft in a temporary folder, and then copy its bytes into `path`."""
    with tempfile.TemporaryDirectory(prefix="opdyn-") as folder:
        yield (draft := Path(folder, f"draft{path.suffix.lower()}"))
        with draft.open("rb") as source, _opened(path) as sink:
            shutil.copyfileobj(source, sink)


def _opened(path: Path) -> BinaryIO:
    """Open `path` for writing, emptied unless it leads through a descriptor like /dev/stdout.

    Closing the result leaves standard output open.
    """
    if is_standard_output(path):
        return open(_STANDARD_OUTPUT, "wb", closefd=False)
    return path.open("ab" if _is_open_file(path) else "wb")


def is_standard_output(path: Path) -> bool:
    """Tell whether `path` leads to this process's standard output, as /dev/stdout does."""
    try:
        return _is_open_file(path) and os.path.samestat(path.stat(), os.fstat(_STANDARD_OUTPUT))
    except OSError:
        return False


def _can_be_replaced(path: Path) -> bool:
    """Tell whether renaming a draft is a safe way to write `path`.

    It is not for pipes, devices and hard links. Nor is it for a link to a file of another suffix,
    since libraries choose the format by the draft's suffix.
    """
    if not path.exists():
        return True
    if _target(path).suffix.lower() != path.suffix.lower():
        return False
    one_name = path.is_file() and path.stat().st_nlink == 1 and not _is_open_file(path)
    return one_name and os.access(_target(path).parent, os.W_OK)


def _is_open_file(path: Path) -> bool:
    """Tell whether `path` leads through a file descriptor, as /dev/stdout does."""
    for _ in range(_MAX_LINKS_IN_A_ROW):
        if re.fullmatch(r"/dev/fd|/proc/\d+/fd", os.path.realpath(path.parent)):
            return True
        if path.is_symlink():
            path = path.parent / path.readlink()
    return False


def _target(path: Path) -> Path:
    """Return the path that remains once all symbolic links are followed."""
    return Path(os.path.realpath(path))
