"""Workers as batch jobs, through dask-jobqueue's job classes."""

import contextlib
import functools
import importlib
import os
import shlex
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from opdyn._cluster.pools import Pool
from opdyn._cluster.scheduler import own_scheduler
from opdyn._errors import RunError
from opdyn._files.settings import settings_from
from opdyn._spec.fields import AnyCase, FieldError, Spec, Whole

_GRACE = 5  # seconds for which a job may be without workers, while one restarts


class Cluster(Spec):
    """The keys of a cluster file."""

    system: Annotated[Literal["slurm", "pbs", "sge", "lsf"], AnyCase] = "slurm"
    jobs: Annotated[Whole, Field(ge=1, le=10_000)]
    cores: Annotated[Whole, Field(ge=1)] = 1
    memory: str = ""  # of a job; the default is 1 GB a core
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    python: str = sys.executable
    prologue: list[str] = []  # noqa: RUF012 (pydantic copies it)
    directives: list[str] = []  # noqa: RUF012
    log_directory: str = "dask-logs"


def read_cluster(path: Path) -> Cluster:
    from dask.utils import parse_bytes

    with settings_from(path) as fields:
        cluster = Cluster(**fields)
        try:
            enough = not cluster.memory or parse_bytes(cluster.memory) >= 1e8 * cluster.cores
        except ValueError:
            enough = False
        if not enough:
            raise FieldError(("memory",), "should be about 1 GB a core; write it like 8 GB")
        if cluster.host and cluster.interface:
            raise FieldError(("host",), "does not go with interface; keep one of them")
    return cluster


@contextlib.contextmanager
def job_pool(cluster: Cluster) -> Iterator[Pool]:
    job_class(cluster.system)
    with own_scheduler(host=cluster.host, interface=cluster.interface) as (client, settings):
        fleet = _Fleet(cluster, client, settings)
        try:
            yield Pool(client, fleet.tend)
        finally:
            fleet.cancel()


@functools.cache
def job_class(system: str) -> Any:
    """Call it first from the main thread: importing dask-jobqueue replaces Ctrl-C's handler."""
    handler = signal.getsignal(signal.SIGINT)
    module = importlib.import_module(f"dask_jobqueue.{system}")
    signal.signal(signal.SIGINT, handler)
    return getattr(module, f"{system.upper()}Job")


def make_job(cluster: Cluster, address: str, name: str, settings: dict[str, Any]) -> Any:
    """The key travels inside the job's script, so workers need no shared disk."""
    variables = {
        "DASK_" + k.upper().replace(".", "__").replace("-", "_"): v for k, v in settings.items()
    }
    exports = [f"export {name}={shlex.quote(str(value))}" for name, value in variables.items()]
    listening = ["--host", cluster.host] if cluster.host == "127.0.0.1" else []
    job = job_class(cluster.system)(
        address,
        name=name,
        job_name="opdyn",
        cores=cluster.cores,
        processes=cluster.cores,
        memory=cluster.memory or f"{cluster.cores} GB",
        walltime=cluster.walltime,
        queue=cluster.queue,
        interface=cluster.interface,
        python=shlex.quote(cluster.python),
        job_script_prologue=cluster.prologue + exports,
        job_extra_directives=cluster.directives,
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *listening],
        log_directory=cluster.log_directory,
        **{"account" if cluster.system in ("slurm", "pbs") else "project": cluster.account},
    )
    job.job_file = lambda: _private_file(job.job_script())
    return job


class _Fleet:
    def __init__(self, cluster: Cluster, client: Any, settings: dict[str, Any]) -> None:
        self._cluster, self._client, self._settings = cluster, client, settings
        self._jobs: dict[str, Any] = {}
        self._last_seen: dict[str, float] = {}
        self._submitted = 0

    def tend(self) -> None:
        """A job whose workers have come and gone has ended, as at its wall time. Replace it."""
        now = time.monotonic()
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        self._last_seen |= {str(worker["name"]).partition("-")[0]: now for worker in workers}
        for name in list(self._jobs):
            if now - self._last_seen.get(name, now) > _GRACE:
                self._client.sync(self._jobs.pop(name).close)
        while len(self._jobs) < self._cluster.jobs:
            self._submitted += 1
            self._submit(f"job{self._submitted}")

    def cancel(self) -> None:
        for job in self._jobs.values():
            self._client.sync(job.close)

    def _submit(self, name: str) -> None:
        async def submit() -> None:
            job = make_job(self._cluster, self._client.scheduler.address, name, self._settings)
            self._jobs[name] = job
            await job.start()

        try:
            self._client.sync(submit)
        except (OSError, RuntimeError, ValueError) as error:
            system = self._cluster.system.upper()
            raise RunError(
                f"{system} did not take a job; check the cluster file.\n{error}"
            ) from None


@contextlib.contextmanager
def _private_file(text: str) -> Iterator[str]:
    """dask-jobqueue's own script file can be read by other users."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "opdyn.sh")
        script.write_text(text)
        yield os.fspath(script)
