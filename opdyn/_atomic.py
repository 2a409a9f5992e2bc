"""Replacing files so that readers, crashes and power cuts find the old one or the new one, whole.

A file is written under a temporary name, synced to the disk and renamed. Its folder is then
synced too, since a rename is a change to the folder.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

_SYNCS_AT_ONCE = 16


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move that file into place when the block ends.

    The temporary name has the same suffix, in lower case, for libraries that choose a format by
    it. Missing folders are made, and an existing file's permissions are kept. If the block
    raises, `path` is left as it was.
    """
    draft = path.with_name(f".{path.stem[:50]}.{os.getpid()}.partial{path.suffix.lower()}")
    try:
        make_folder(path.parent)
        yield draft
        sync([draft])
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
        sync([path.parent])
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_files(contents: Mapping[Path, bytes | memoryview]) -> None:
    """Replace several files, each atomically, and return once all of them are on the disk.

    The caller must be their only writer. A failure may leave files named `*.partial` behind.
    """
    drafts = {path.with_name(f"{path.name}.partial"): path for path in contents}
    folders = {path.parent for path in contents}
    for folder in folders:
        make_folder(folder)
    for draft, path in drafts.items():
        draft.write_bytes(contents[path])
    sync(drafts)
    for draft, path in drafts.items():
        draft.replace(path)
    sync(folders)


def make_folder(folder: Path) -> None:
    """Create a folder and its missing parents, and sync their names to the disk."""
    missing = [one for one in (folder, *folder.parents) if not one.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    sync([one.parent for one in missing])


def sync(paths: Collection[Path]) -> None:
    """Wait until these files and folders are on the disk.

    They are synced side by side, so that a journalling file system serves them with one commit.
    """
    if len(paths) <= 1:
        for path in paths:
            _sync_one(path)
        return
    from concurrent.futures import ThreadPoolExecutor  # quick commands never need it

    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as threads:
        list(threads.map(_sync_one, paths))


def _sync_one(path: Path) -> None:
    """Sync one file or folder, unless the system offers no way to do so."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY)
    except PermissionError:  # a folder on Windows, or one that may be written but not read
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
    finally:
        os.close(descriptor)
