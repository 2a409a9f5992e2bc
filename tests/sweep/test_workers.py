import argparse
import contextlib
import datetime
import io
import json
import resource
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from cryptography import x509
from distributed import Security
from helpers import ROOT, assert_same_runs, shell

import opdyn
from opdyn._simulation import run
from opdyn._store.lock import store_status
from opdyn._sweep.pools import (
    LocalWorker,
    allow_open_files,
    local_pool,
    temporary_security,
    worker_count,
)
from opdyn._sweep.worker import JOINED


def test_one_worker_and_two_give_the_same_bits(small, tmp_path):
    spec, before = small | {"runs": 400, "precision": 0.08}, psutil.Process().children()
    one, two = (opdyn.sweep(spec, tmp_path / f"{n}.zarr", workers=n) for n in (1, 2))
    assert_same_runs(one, two)
    assert set(psutil.Process().children()) <= set(before)


def test_a_local_cluster_listens_only_on_loopback():
    with local_pool(1) as pool:
        pool.supervise()
        pool.client.wait_for_workers(1)
        processes = [psutil.Process(), *psutil.Process().children()]
        listening = {
            c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"
        }
        assert pool.client.scheduler.address.startswith("tls://")
    assert listening == {"127.0.0.1"}


def test_a_node_whose_clock_is_off_by_days_accepts_the_certificate():
    certificate = x509.load_pem_x509_certificate(temporary_security().tls_ca_file.encode())
    now, days = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=2)
    assert (
        certificate.not_valid_before_utc < now - days < now + days < certificate.not_valid_after_utc
    )


NEVER_RETURNS = """
import pathlib, re, opdyn

@opdyn.measure
def endless(model, state):
    pathlib.Path("stuck").touch()
    return re.match("(a+)+$", "a" * 99 + "b")  # and it keeps the GIL, so the worker is frozen
"""


def test_ctrl_c_ends_a_sweep_and_its_workers_though_a_rule_never_returns(tmp_path):
    (tmp_path / "rules.py").write_text(NEVER_RETURNS)
    (tmp_path / "links.csv").write_text("0,1\n1,2\n")
    spec = {"rules": "rules.py", "measure": "endless", "model": {"network": "links.csv"}}
    (tmp_path / "sweep.yaml").write_text(json.dumps(spec | {"runs": 3, "steps": 1}))
    command = ["-m", "opdyn", "sweep", "sweep.yaml", "--store", "runs.zarr", "--workers", "1"]
    with psutil.Popen(
        [sys.executable, *command],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not (tmp_path / "stuck").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            workers = process.children()
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
            assert b"Traceback" not in process.stderr.read()
            assert workers and not any(worker.is_running() for worker in workers)
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                for one in (*process.children(), process):
                    one.kill()


def stand_in(folder, monkeypatch, script):
    """A local worker whose interpreter is a shell script."""
    (folder / "python").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    return contextlib.closing(ends_of(LocalWorker(0)))


def ends_of(worker):
    try:
        while True:
            worker._process.wait()
            yield worker.keep_running("")
    finally:
        worker.stop()


def test_a_worker_that_always_dies_as_it_starts_is_given_up(tmp_path, monkeypatch):
    with stand_in(tmp_path, monkeypatch, "ulimit -c 0; kill -ILL $$") as ends:
        assert [next(ends), next(ends)] == ["signal 4, Illegal instruction"] * 2
        with pytest.raises(opdyn.RunError, match=r"3 times in a row .signal 4, Illegal instr"):
            next(ends)


def test_a_worker_that_is_killed_at_work_is_started_again(tmp_path, monkeypatch):
    with stand_in(tmp_path, monkeypatch, f"echo {JOINED}; kill -KILL $$") as ends:
        assert all(next(ends).startswith("signal 9") for _ in range(5))


def test_a_worker_that_may_not_compile_says_so_without_a_traceback(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    with contextlib.closing(ends_of(LocalWorker(0))) as ends, pytest.raises(opdyn.RunError) as stop:
        next(ends)
    assert str(stop.value).splitlines()[1:] == [
        "opdyn's loops exist only as compiled code; unset NUMBA_DISABLE_JIT"
    ]


def test_the_default_number_of_workers_obeys_a_quota(monkeypatch):
    files = {"/proc/self/cgroup": "0::/", "/sys/fs/cgroup/cpu.max": "100000 100000"}
    monkeypatch.setattr("dask.system.open", lambda path: io.StringIO(files[path]), raising=False)
    assert worker_count(None) == 1


def test_the_limit_on_open_files_is_raised_or_named(monkeypatch):
    limits = [(1024, 4096)]
    monkeypatch.setattr(resource, "getrlimit", lambda _: limits[-1])
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.append(new))
    for workers in (2, 300, 1000):
        allow_open_files(workers)
    assert limits == [(1024, 4096), (2528, 4096), (4096, 4096)]
    with pytest.raises(opdyn.RunError, match=r"2,000 workers need .* allows 4,096.*ulimit -Hn"):
        allow_open_files(2000)


def test_windows_is_told_to_use_wsl(sweep, small, store, monkeypatch):
    monkeypatch.setattr("opdyn._store.files.sys", argparse.Namespace(platform="win32"))
    for attempt in (lambda: sweep(small), lambda: opdyn.sweep(small, store, workers=1)):
        with pytest.raises(opdyn.InputError, match="inside WSL"):
            attempt()


def test_a_run_that_raises_is_recorded_and_tried_again(sweep, small, store, computed, monkeypatch):
    working = run.run_point

    def flaky(point, replicate):
        return 1 / 0 if replicate == 5 else working(point, replicate)

    with monkeypatch.context() as patch, pytest.raises(opdyn.RunError, match="2 runs failed"):
        patch.setattr(run, "run_point", flaky)
        sweep(small)
    runs = opdyn.open_results(store)
    assert (runs["label"].sel(replicate=5) == "failed").all()
    assert (runs["error"].sel(replicate=5) == "ZeroDivisionError: division by zero").all()
    assert opdyn.shares(runs)["runs"].values.tolist() == [11, 11]
    assert (store_status(store)["failed"], store_status(store)["complete"]) == (2, False)

    computed.clear()
    assert "error" not in sweep(small)
    assert sorted(computed) == [(0.25, 5), (0.45, 5)]


def test_a_worker_with_other_code_computes_nothing(sweep, small, computed, monkeypatch):
    monkeypatch.setattr("opdyn._sweep.batch._DIGEST", "other")
    with pytest.raises(opdyn.RunError, match="different dynamics code"):
        sweep(small)
    assert not computed


@contextlib.contextmanager
def dask_process(*arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([sys.executable, "-m", "dask", *arguments, *local], **quiet) as process:
        try:
            yield
        finally:
            process.kill()


def credentials(folder):
    folder.mkdir()
    security, cert, key = Security.temporary(), str(folder / "cert.pem"), str(folder / "key.pem")
    (folder / "cert.pem").write_text(security.tls_ca_file)
    (folder / "key.pem").write_text(security.tls_client_key)
    settings = {"CA_FILE": cert, "CLIENT__CERT": cert, "CLIENT__KEY": key}
    flags = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
    return flags, {f"DASK_DISTRIBUTED__COMM__TLS__{name}": v for name, v in settings.items()}


def test_a_separate_scheduler_serves_only_clients_with_its_credentials(sweep, small, tmp_path):
    (flags, ours), (_, foreign) = credentials(tmp_path / "ours"), credentials(tmp_path / "foreign")
    foreign["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"] = flags[1]
    (tmp_path / "sweep.yaml").write_text(json.dumps(small))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tls://127.0.0.1:{port}"
    command = f"opdyn sweep sweep.yaml --scheduler {address} --store "
    with (
        dask_process("scheduler", "--protocol", "tls", "--port", str(port), *flags),
        dask_process("worker", address, "--no-nanny", "--nthreads", "1", *flags),
    ):
        time.sleep(2)
        admitted = shell(command + "tls.zarr", tmp_path, **ours)
        refused = [shell(command + "no.zarr", tmp_path, **settings) for settings in ({}, foreign)]
    assert admitted.returncode == 0, admitted.stderr
    assert_same_runs(opdyn.open_results(tmp_path / "tls.zarr"), sweep(small))
    for attempt in refused:
        assert attempt.returncode == 1
        assert "credentials" in attempt.stderr
        assert "Traceback" not in attempt.stderr
    assert store_status(tmp_path / "no.zarr")["runs"] == 0


def test_the_short_fault_campaign_loses_nothing():
    done = shell("python checks/faults.py --rounds 1", ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
