"""One writer at a time, and the status of a store: how far it has come, and who is writing it.

A writer holds two locks. The system's file lock answers at once, and ends with its holder. But some
shared file systems lack it, and others keep it to one host without saying so. So the writer also
holds a lease: a file that it touches every second. The lease of a dead writer is taken over at once
on its own host, and from another host when it has gone untouched for `_LEASE_SECONDS`.
"""

import contextlib
import errno
import getpass
import logging
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from opdyn._errors import InputError, RunError
from opdyn._store.files import HEAD, LOG, check_system, open_root, read_document

_log = logging.getLogger(__name__)

_LOCK, _LEASE, _NOTE = (f"{LOG}/writer.{suffix}" for suffix in ("lock", "lease", "txt"))
_LOCK_SECONDS = 0.5  # to wait for the system's lock, which `current_writer` holds for an instant
_LEASE_SECONDS, _HEARTBEAT_SECONDS = 30.0, 1.0
_NO_FILE_LOCKS = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOLCK)


@contextlib.contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    """Hold a store's locks for the length of the block, or refuse with the name of their holder."""
    check_system()
    lease = _lease(store)
    with contextlib.ExitStack() as held:
        try:
            if lock := _take_file_lock(store, _LOCK_SECONDS):
                held.callback(lock.release)
            _take_lease(store, lease)
            held.callback(lease.release)
        except filelock.Timeout:
            raise InputError(
                f"{store}: is being written by {_read_note(store)}; "
                "wait for it, or use another store"
            ) from None
        try:
            (store / _NOTE).write_text(_describe_this_process())
            yield
        finally:
            if lease.is_lock_held_by_us:
                (store / _NOTE).unlink(missing_ok=True)


def check_still_writer(store: Path) -> None:
    """Raise if this process has lost its lease, as when it was suspended and another took over."""
    if not _lease(store).is_lock_held_by_us:
        raise RunError(
            f"{store}: this process no longer holds its lock, so it has stopped writing. "
            "Finished runs are kept; run the same command again"
        )


def current_writer(store: Path) -> str | None:
    """Return the process, user and host of a store's writer, or None if it has none.

    It takes the system's lock for an instant. Another host's writer counts while its lease lasts.
    """
    if not (store / _NOTE).exists():
        return None
    writer = _read_note(store)
    try:
        lock = _take_file_lock(store, 0)
    except OSError:  # held, or not ours to test
        return writer
    if lock:
        lock.release()
        if f" on {socket.gethostname()}," in writer:
            return None
    return writer if time.time() - _last_heartbeat(store) < _LEASE_SECONDS else None


def store_status(store: Path) -> dict[str, Any]:
    """Return a store's progress, whether it is complete, and its writer, from one small file."""
    head = read_document(open_root(store), HEAD)
    if head is None:
        raise RunError(f"{store}: is damaged; run its sweep again to mend it")
    progress = head["progress"]
    return {
        "complete": progress["points"] > 0 and not (progress["missing"] or progress["failed"]),
        **progress,
        "writer": current_writer(store) if store.is_dir() else None,
    }


def _take_file_lock(store: Path, seconds: float) -> filelock.BaseFileLock | None:
    """Acquire the system's lock, or return None if there is none. Raise Timeout if it is held."""
    lock = filelock.FileLock(store / _LOCK, fallback_to_soft=False)
    try:
        lock.acquire(seconds)
    except OSError as error:
        if error.errno in _NO_FILE_LOCKS:
            return None
        raise
    return lock


def _lease(store: Path) -> "filelock.SoftFileLease":
    """Return a store's lease, without acquiring it."""
    return filelock.SoftFileLease(
        store / _LEASE, lease_duration=_LEASE_SECONDS, heartbeat_interval=_HEARTBEAT_SECONDS
    )


def _take_lease(store: Path, lease: "filelock.SoftFileLease") -> None:
    """Acquire the lease, and raise Timeout as soon as its holder touches it.

    A lease that stays untouched is waited for, with a warning, and broken after `_LEASE_SECONDS`.
    """
    first = _last_heartbeat(store)

    def is_alive() -> bool:
        return _last_heartbeat(store) not in (first, 0)

    def acquired_within(seconds: float) -> bool:
        try:
            lease.acquire(seconds, cancel_check=is_alive)
        except filelock.Timeout:
            if is_alive():
                raise
        return lease.is_locked

    if acquired_within(3 * _HEARTBEAT_SECONDS):
        return
    _log.warning(
        f"{store}: was being written by {_read_note(store)}; "
        f"waiting up to {_LEASE_SECONDS:.0f} seconds to be sure that it has ended"
    )
    if not acquired_within(_LEASE_SECONDS):
        lease.break_lock()  # filelock never takes over an empty lease, which a power cut can leave
        lease.acquire(0)


def _last_heartbeat(store: Path) -> float:
    """Return the time at which the lease was last touched, or 0 if there is no lease."""
    try:
        with (store / _LEASE).open("rb") as file:  # opening it makes NFS ask the server
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return 0


def _read_note(store: Path) -> str:
    """Return the description that a store's writer has left of itself."""
    try:
        return (store / _NOTE).read_text() or "another process"
    except OSError:
        return "another process"


def _describe_this_process() -> str:
    """Return this process's number, user and host, and the time, for others to read."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = "an unnamed user"
    since = time.strftime("%Y-%m-%d %H:%M:%S")
    return f"process {os.getpid()} of {user} on {socket.gethostname()}, since {since}"
