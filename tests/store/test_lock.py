"""Shared disks: one writer at a time, even without file locks, and readers on other hosts."""

import collections
import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from helpers import assert_same_runs

import opdyn
from opdyn._store.lock import current_writer, sole_writer

# Short leases, so that the tests need not wait. Every writer must have the same.
LEASE, HEARTBEAT = 1.5, 0.05
WRITER = f"""
import fcntl, pathlib, socket, sys
if sys.argv[2]:  # its file lock reaches no other host
    fcntl.flock, socket.gethostname = lambda *_: None, lambda: sys.argv[2]
from opdyn._store import lock
lock._LEASE_SECONDS, lock._HEARTBEAT_SECONDS = {LEASE}, {HEARTBEAT}
with lock.sole_writer(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


@pytest.fixture(autouse=True)
def short_leases(store, monkeypatch):
    monkeypatch.setattr("opdyn._store.lock._LEASE_SECONDS", LEASE, raising=False)
    monkeypatch.setattr("opdyn._store.lock._HEARTBEAT_SECONDS", HEARTBEAT, raising=False)
    (store / "log").mkdir(parents=True)


@pytest.fixture
def start_writer(store):
    started = []

    def start(host=""):
        command = [sys.executable, "-c", WRITER, store, host]
        started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert started[-1].stdout.readline()
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_a_writer_whose_file_lock_holds_only_on_its_host_keeps_others_out(
    sweep, small, store, start_writer
):
    first = start_writer("node7")
    assert "on node7" in current_writer(store)
    with pytest.raises(opdyn.InputError, match=f"being written by process {first.pid} .* on node7"):
        sweep(small)


@pytest.mark.parametrize(("host", "waits"), [("", False), ("node7", True)])
def test_a_killed_writer_leaves_nothing_to_clear_away(store, start_writer, caplog, host, waits):
    first = start_writer(host)
    first.kill()
    first.wait()
    with sole_writer(store):
        assert current_writer(store).startswith(f"process {os.getpid()} ")
    assert ("to be sure that it has ended" in caplog.text) == waits
    assert current_writer(store) is None


def test_a_lease_that_a_power_cut_has_emptied_is_taken_over(store):
    (store / "log/writer.lease").touch()
    with sole_writer(store):
        assert current_writer(store)


@pytest.mark.parametrize("error", [errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOLCK])
def test_without_file_locks_a_second_writer_is_refused_until_the_first_is_done(
    store, monkeypatch, error
):
    def flock(*_):
        raise OSError(error, os.strerror(error))

    monkeypatch.setattr(fcntl, "flock", flock)
    with sole_writer(store):
        assert current_writer(store).startswith(f"process {os.getpid()}")
        with pytest.raises(opdyn.InputError, match="being written by"), sole_writer(store):
            pass
    with sole_writer(store):
        assert current_writer(store)


def test_a_writer_that_has_lost_its_lease_writes_no_more(sweep, small, store, monkeypatch):
    from opdyn._store.writer import Writer

    append = Writer.append

    def after_a_takeover(writer, *batches, **head):
        (store / "log/writer.lease").unlink(missing_ok=True)
        append(writer, *batches, **head)

    with monkeypatch.context() as patch, pytest.raises(opdyn.RunError, match="no longer holds"):
        patch.setattr(Writer, "append", after_a_takeover)
        sweep(small)
    assert not (store / "opinion").exists()
    assert sweep(small)["steps"].count() == 24


def test_a_reader_opens_again_the_files_that_nfs_says_were_replaced(
    sweep, small, store, cli, monkeypatch
):
    expected = sweep(small | {"model": {"network": nx.cycle_graph(12)}, "steps": 5}).compute()
    read_bytes, turns = Path.read_bytes, collections.Counter()

    def stale_twice_in_three(file):
        turns[file] += 1
        if store in file.parents and turns[file] % 3:
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return read_bytes(file)

    monkeypatch.setattr(Path, "read_bytes", stale_twice_in_three)
    assert_same_runs(opdyn.open_results(store), expected)
    assert cli("verify", store)[0] == 0
    assert {file.suffix for file in turns} >= {".json", ".npz", ".0"}
