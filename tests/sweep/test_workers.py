import contextlib
import json
import socket
import subprocess
import sys
import time

import psutil
import pytest
from distributed import Security
from helpers import ROOT, assert_same_runs, shell

import opdyn
from opdyn._cluster.jobs import Cluster, job_class, make_job
from opdyn._cluster.pools import local_pool
from opdyn._run import run
from opdyn._store.status import status


def test_one_worker_and_two_give_the_same_bits(small, tmp_path):
    spec = small | {"runs": 400, "precision": 0.08}
    one, two = (opdyn.sweep(spec, tmp_path / f"{n}.zarr", workers=n) for n in (1, 2))
    assert_same_runs(one, two)
    assert not psutil.Process().children()


def test_a_local_cluster_listens_only_on_loopback():
    with local_pool(1) as pool:
        pool.tend()
        pool.client.wait_for_workers(1)
        processes = [psutil.Process(), *psutil.Process().children()]
        listening = {
            c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"
        }
        assert pool.client.scheduler.address.startswith("tls://")
    assert listening == {"127.0.0.1"}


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
    assert (status(store)["failed"], status(store)["complete"]) == (2, False)

    computed.clear()
    assert "error" not in sweep(small)
    assert sorted(computed) == [(0.25, 5), (0.45, 5)]


def test_a_worker_with_other_code_computes_nothing(sweep, small, computed, monkeypatch):
    monkeypatch.setattr("opdyn._sweep.parcels._DIGEST", "other")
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
    assert status(tmp_path / "no.zarr")["runs"] == 0


@pytest.mark.parametrize(
    ("system", "directive"),
    [
        ("slurm", "#SBATCH -p short"),
        ("pbs", "#PBS -q short"),
        ("sge", "#$ -q short"),
        ("lsf", "#BSUB -q short"),
    ],
)
def test_a_job_script_carries_its_queue_and_its_key(client, tmp_path, system, directive):
    cluster = Cluster(system=system, jobs=1, cores=4, queue="short", log_directory=str(tmp_path))
    key = {"distributed.comm.tls.worker.key": "two\nlines"}

    job_class(system)

    async def script():
        return make_job(cluster, "tls://127.0.0.1:1", "job1", key).job_script()

    text = client.sync(script)
    assert directive in text
    assert "export DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY='two\nlines'" in text
    assert "--nworkers 4" in text


def test_the_short_fault_campaign_loses_nothing():
    done = shell("python checks/faults.py --rounds 1", ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
