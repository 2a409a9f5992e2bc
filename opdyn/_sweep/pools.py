"""Where batches are computed: local workers, or the workers of someone else's scheduler.

This module also has the scheduler that a sweep starts for itself, and the view of a scheduler's
workers. Workers that are batch jobs are in `jobs.py`.
"""

import asyncio
import contextlib
import datetime
import functools
import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import Field

from opdyn._errors import RunError
from opdyn._model.fields import Spec, Whole
from opdyn._store.files import check_system
from opdyn._sweep.worker import JOINED

if TYPE_CHECKING:
    from distributed import Client, Security

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_FAILED_STARTS_ALLOWED = 3  # in a row
_LONGEST_PAUSE = 30  # seconds; memory that is not freed by then, with nothing running, never is
# A worker takes about four open files here: its connections, and a local one's pipe and log.
_FILES_A_WORKER, _OTHER_FILES = 4, 64

DaskSettings = dict[str, object]
_SETTINGS: DaskSettings = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",  # compiling holds the GIL, which is no cause for alarm
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.allowed-failures": 2,
    # A worker holds next to no results, so a pause would free nothing, and never end.
    "distributed.worker.memory.pause": False,
}


class Pool(NamedTuple):
    """A Dask client, and the means to keep its workers alive."""

    client: "Client"
    # Called about once a second. Replaces lost workers, and says what ended the last, if it knows.
    supervise: Callable[[], str | None] = lambda: None


OpenPool = Callable[[], contextlib.AbstractContextManager[Pool]]


class _LocalOptions(Spec):
    """The user's options for local workers."""

    workers: Annotated[Whole, Field(ge=1, le=1024)]


def choose_pool(
    workers: int | None = None, scheduler: str | None = None, cluster: Path | None = None
) -> OpenPool:
    """Check the user's options now, and return a function that starts the workers they ask for.

    `scheduler` overrides `cluster`, and that `workers`. With none, each core gets a local worker.
    """
    check_system()
    if scheduler:
        return functools.partial(remote_pool, scheduler)
    if cluster:
        from opdyn._sweep.jobs import job_pool, read_cluster  # which builds on this module

        return functools.partial(job_pool, read_cluster(cluster))
    return functools.partial(local_pool, worker_count(workers))


def worker_count(workers: int | None) -> int:
    """Check the given number of local workers, or return one for each core that may be used."""
    if workers is not None:
        return _LocalOptions(workers=workers).workers
    from dask.system import cpu_count  # within the process's affinity, and a container's quota

    return cpu_count()


@contextlib.contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    """Start a scheduler and `count` workers on this machine, and kill the workers at the end.

    They join once the pool's `supervise` is called. The limit on open files may be raised.
    """
    allow_open_files(count)
    workers = [LocalWorker(k) for k in range(count)]  # they warm up while the scheduler starts
    last_end = None

    def supervise() -> str | None:
        nonlocal last_end
        for worker in workers:
            last_end = worker.keep_running(how_to_join) or last_end
        return last_end

    with contextlib.ExitStack() as stack:
        try:
            client, settings = stack.enter_context(own_scheduler(host="127.0.0.1"))
            how_to_join = json.dumps([client.scheduler.address, settings])
            yield Pool(client, supervise)
        finally:
            for worker in workers:
                worker.stop()  # before the scheduler, which would wait for their runs


class LocalWorker:
    """A subprocess that runs `worker.py`, and is started again when it dies.

    Dask's Nanny would do that too, but it starts workers through `multiprocessing`, which runs the
    user's script again unless that has a `__main__` guard. It also starts them only once the
    scheduler is up, and does not tell the client which signal ended one.
    """

    _process: subprocess.Popen[bytes]
    _was_told: bool  # how to join the scheduler

    def __init__(self, number: int) -> None:
        self._number, self._failed_starts = number, 0
        self._start()

    def keep_running(self, how_to_join: str) -> str | None:
        """Restart the process if it has ended, and tell a new one how to join the scheduler.

        Return what ended the old process, or None if it is still running.
        """
        status = self._process.poll()
        end = None if status is None else self._restart(status)
        if not self._was_told:
            assert self._process.stdin
            with contextlib.suppress(OSError):  # it died just now, which the next call sees
                self._process.stdin.write(how_to_join.encode() + b"\n")
            self._was_told = True
        return end

    def stop(self) -> None:
        """Kill the process, whatever it is computing, and wait for its end."""
        with self._process:  # which also closes its pipe
            self._process.kill()
        self._log.close()

    def _restart(self, status: int) -> str:
        """Replace the process that ended with this exit status, and describe its end.

        Raise RunError if it exited with an error before it joined the scheduler, or has died before
        joining `_FAILED_STARTS_ALLOWED` times in a row.
        """
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        last_output = log.replace(JOINED + "\n", "")[-2000:].strip()
        if status > 0 and JOINED not in log:
            raise RunError(f"a worker stopped with status {status}:\n{last_output}")
        end = f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"status {status}"
        self._failed_starts = 0 if JOINED in log else self._failed_starts + 1
        if self._failed_starts == _FAILED_STARTS_ALLOWED:
            raise RunError(
                f"a worker died as it started, {self._failed_starts} times in a row ({end}); check "
                "that `opdyn run` works here, and that each worker has 400 MB"
                + (f":\n{last_output}" if last_output else "")
            )
        self.stop()
        self._start()
        return end

    def _start(self) -> None:
        """Start the process, with its output going to a temporary file."""
        self._log, self._was_told = tempfile.TemporaryFile(), False  # noqa: SIM115 (see stop)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "opdyn._sweep.worker", str(self._number)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the client, which then stops them
        )


@contextlib.contextmanager
def remote_pool(address: str) -> Iterator[Pool]:
    """Connect to a running scheduler, with the credentials in Dask's own configuration."""
    from distributed import Client, Security
    from distributed.comm import connect

    async def try_connecting() -> None:
        # A Client that is turned away hangs as it closes, so ask first without one.
        comm = await connect(address, timeout=10, **Security().get_connection_args("client"))
        await comm.close()

    with quiet_dask():
        try:
            asyncio.run(try_connecting())
            client = Client(address, set_as_default=False, timeout=10)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise RunError(
                f"cannot join the scheduler at {address} ({error}); check the address, "
                "and for tls:// the credentials in Dask's configuration"
            ) from None
        with client:
            yield Pool(client)


@contextlib.contextmanager
def own_scheduler(
    host: str | None = None, interface: str | None = None
) -> Iterator[tuple["Client", DaskSettings]]:
    """Start a scheduler in this process that admits only holders of a throw-away key.

    Yield its client, and the Dask settings with which a worker can join. Within the block, Dask
    has our `_SETTINGS` and logs nothing.
    """
    import dask
    from distributed import Client, Scheduler, SpecCluster

    security = temporary_security()
    for_workers = _SETTINGS | {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": security.tls_ca_file,
        "distributed.comm.tls.worker.cert": security.tls_worker_cert,
        "distributed.comm.tls.worker.key": security.tls_worker_key,
    }
    options = {"protocol": "tls", "host": host, "interface": interface, "port": 0}
    options |= {"security": security, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(_SETTINGS),
        quiet_dask(),
        SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        yield client, for_workers


def temporary_security() -> "Security":
    """Make a new key and a self-signed certificate, for the scheduler, its client and its workers.

    Dask's `Security.temporary` is valid only from this second on, so a node whose clock lags would
    reject it. Backdating is harmless, since the key did not exist before.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from distributed import Security

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "dask-internal")])
    now, year = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=365)
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("dask-internal")]), critical=False)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - year)
        .not_valid_after(now + year)
        .sign(key, hashes.SHA256())
    )
    pem, unencrypted = serialization.Encoding.PEM, serialization.NoEncryption()
    public = certificate.public_bytes(pem).decode()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, unencrypted).decode()
    roles = ("client", "scheduler", "worker")
    return Security(
        require_encryption=True,
        tls_ca_file=public,
        **{f"tls_{role}_cert": public for role in roles},
        **{f"tls_{role}_key": private for role in roles},
    )


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's log. Lost workers are routine here, and real failures arrive as exceptions."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def allow_open_files(workers: int) -> None:
    """Raise the soft limit on open files to twice what these workers need, or to the hard limit.

    Raise RunError if that is less than they need. The usual 1,024 is too low for a few hundred.
    """
    import resource  # which Windows lacks

    needed = _FILES_A_WORKER * workers + _OTHER_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    ample = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if ample < needed:
        raise RunError(
            f"{workers:,} workers need about {needed:,} open files, and this system allows "
            f"{hard:,}; use fewer workers, or have the hard limit raised (ulimit -Hn)"
        )
    if soft != resource.RLIM_INFINITY and soft < ample:
        resource.setrlimit(resource.RLIMIT_NOFILE, (ample, hard))


class WorkerStatus:
    """Which of a scheduler's workers can take work, by address, as of the last `refresh`."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._idle_since: dict[str, float] = {}  # of paused workers
        self.present: set[str] = set()
        self.running: set[str] = set()  # not paused by Dask for want of memory
        self.stalled: list[str] = []  # paused for good
        self.threads = 0  # of those that are running
        self.most_present = 1  # at one time

    def refresh(self) -> None:
        """Ask the scheduler about its workers. Raise RunError if it is lost, or all are stalled.

        A worker is stalled once it has been paused and idle for `_LONGEST_PAUSE` seconds.
        """
        with scheduler_errors():
            threads = self._client.nthreads()  # unlike the next call, it notices a lost scheduler
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
        self.present = set(threads)
        status = {address: workers[address]["status"] for address in threads.keys() & workers}
        self.running = {address for address in status if status[address] == "running"}
        self.threads = sum(threads[address] for address in self.running)
        self.most_present = max(self.most_present, len(self.present))

        now = time.monotonic()
        self._idle_since = {
            address: self._idle_since.get(address, now)
            for address in status.keys() - self.running
            # A paused worker still finishes the run that it is on, and may then resume.
            if not workers[address]["metrics"].get("task_counts", {}).get("executing")
        }
        self.stalled = [w for w, since in self._idle_since.items() if now - since > _LONGEST_PAUSE]
        if self.stalled and len(self.stalled) == len(self.present):
            raise RunError(
                "Dask has paused every worker, as each is near its memory limit. Finished runs "
                "are kept; start the workers with a larger --memory-limit, and run the same "
                "command again"
            )

    def stalled_tasks(self) -> set[str]:
        """Return the keys of the tasks that wait on the `stalled` workers."""
        with scheduler_errors():
            held = self._client.processing(self.stalled) if self.stalled else {}
        return {key for keys in held.values() for key in keys}


@contextlib.contextmanager
def scheduler_errors() -> Iterator[None]:
    """Turn any error of a call to the scheduler into a RunError that says what to do."""
    try:
        yield
    except Exception as error:
        raise RunError(
            f"lost the scheduler ({error}). Finished runs are kept; run the same command again"
        ) from error
