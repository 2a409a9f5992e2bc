"""A file system without locks, such as Lustre mounted without `flock`."""

import errno
import fcntl
import os
import socket

import pytest

import opdyn
from opdyn._store.lock import current_writer, sole_writer


@pytest.fixture(params=[errno.ENOSYS, errno.EOPNOTSUPP])
def lockless(request, store, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr("opdyn._store.lock._PATIENCE", 0.1)
    (store / "log").mkdir(parents=True)
    return store


def test_a_second_writer_is_refused_until_the_first_is_done(lockless):
    with sole_writer(lockless):
        assert current_writer(lockless).startswith(f"process {os.getpid()}")
        with pytest.raises(opdyn.InputError, match=socket.gethostname()), sole_writer(lockless):
            pass
    with sole_writer(lockless):
        assert current_writer(lockless)


def test_a_lock_left_by_a_writer_on_another_node_is_named_with_its_cure(lockless):
    (lock := lockless / "log/writer.lock").write_text("123\nanother-node\n")
    with pytest.raises(opdyn.InputError, match=f"no locks.* delete {lock}"), sole_writer(lockless):
        pass
    lock.unlink()
    with sole_writer(lockless):
        assert current_writer(lockless)
