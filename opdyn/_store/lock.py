"""One writer at a time. The system drops the lock when its holder dies, however it dies."""

import contextlib
import getpass
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from opdyn._errors import InputError
from opdyn._store.documents import LOG

_PATIENCE = 0.5  # seconds; `current_writer` holds the lock for an instant


@contextlib.contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    lock, note = _lock(store), _note(store)
    try:
        lock.acquire(_PATIENCE)
    except Timeout:
        raise InputError(
            f"{store}: is being written by {_identity(note)}; wait for it, or use another store"
        ) from None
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


def _lock(store: Path) -> FileLock:
    return FileLock(store / LOG / "writer.lock")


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
