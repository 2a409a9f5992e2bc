"""One writer at a time. The system drops the lock when its holder dies, however it dies.

On a file system without locks, the lock is a mere file, which outlives a killed holder.
"""

import contextlib
import errno
import getpass
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from opdyn._errors import InputError
from opdyn._store.folders import LOG
from opdyn._store.system import check_system

_PATIENCE = 0.5  # seconds; `current_writer` holds the lock for an instant


@contextlib.contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    check_system()
    lock, note = _lock(store), _note(store)
    try:
        lock.acquire(_PATIENCE)
    except Timeout:
        refusal = (
            f"{store}: is being written by {_identity(note)}; wait for it, or use another store"
        )
        if isinstance(lock, SoftFileLock):
            refusal += (
                ". This file system has no locks, so that process may be gone: "
                f"if you are sure that it is, delete {lock.lock_file}"
            )
        raise InputError(refusal) from None
    try:
        since = time.strftime("%Y-%m-%d %H:%M:%S")
        note.write_text(
            f"process {os.getpid()} of {_user()} on {socket.gethostname()}, since {since}"
        )
        yield
    finally:
        note.unlink(missing_ok=True)
        lock.release()


def current_writer(store: Path) -> str | None:
    if not _note(store).exists():
        return None
    try:
        with _lock(store).acquire(blocking=False):
            return None
    except OSError:  # held, or not ours to test
        return _identity(_note(store))


def _lock(store: Path) -> BaseFileLock:
    kind = FileLock if _has_locks(store / LOG) else SoftFileLock
    return kind(store / LOG / "writer.lock")


def _has_locks(folder: Path) -> bool:
    """filelock would fall back by itself, but does not tell us that it has."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix="writer.") as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOSYS, errno.EOPNOTSUPP)
    except ImportError:  # reading a store's status on Windows
        return False
    return True


def _note(store: Path) -> Path:
    return store / LOG / "writer.txt"


def _identity(note: Path) -> str:
    with contextlib.suppress(OSError):
        if text := note.read_text():
            return text
    return "another process"


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "an unnamed user"
