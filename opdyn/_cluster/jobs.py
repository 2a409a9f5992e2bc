"""Keeping batch jobs in the queue."""

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

from opdyn._cluster.cluster_file import Cluster
from opdyn._cluster.limits import allow_open_files
from opdyn._cluster.pools import Pool
from opdyn._cluster.scheduler import own_scheduler
from opdyn._cluster.scripts import job_class, make_job
from opdyn._errors import RunError

_log = logging.getLogger(__name__)

# Seconds without workers. The job has ended, as at its wall time, or they are slow to restart.
_REPLACE_AFTER, _CANCEL_AFTER = 20, 600
_LONGEST_WAIT = 60  # seconds between tries to submit
# Refusals in a row that end a sweep with no job. At its start, the cluster file may be wrong.
_REFUSALS_AT_FIRST, _REFUSALS_LATER = 4, 15


@contextlib.contextmanager
def job_pool(cluster: Cluster) -> Iterator[Pool]:
    allow_open_files(cluster.jobs * cluster.cores)
    job_class(cluster.system)
    with own_scheduler(host=cluster.host, interface=cluster.interface) as (client, settings):
        fleet = Fleet(cluster, client, settings)
        try:
            yield Pool(client, fleet.tend)
        finally:
            fleet.cancel()


class Fleet:
    def __init__(self, cluster: Cluster, client: Any, settings: dict[str, Any]) -> None:
        self._cluster, self._client, self._settings = cluster, client, settings
        self._jobs: dict[str, Any] = {}  # the oldest first
        self._last_seen: dict[str, float] = {}
        self._tries = self._refusals = 0
        self._next_try, self._refusals_allowed = 0.0, _REFUSALS_AT_FIRST

    def tend(self) -> None:
        now = time.monotonic()
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        self._last_seen |= {str(worker["name"]).partition("-")[0]: now for worker in workers}
        silence = {name: now - self._last_seen.get(name, now) for name in self._jobs}
        alive = [name for name in self._jobs if silence[name] <= _REPLACE_AFTER]
        spare = alive[self._cluster.jobs :]  # replacements for jobs that have come back
        for name in spare + [name for name in self._jobs if silence[name] > _CANCEL_AFTER]:
            self._client.sync(self._jobs.pop(name).close)
        for _ in range(self._cluster.jobs - len(alive)):
            if not self._next_try <= time.monotonic() < now + 1:  # results and Ctrl-C are waiting
                break
            self._submit()

    def cancel(self) -> None:
        for job in self._jobs.values():
            self._client.sync(job.close)

    def _submit(self) -> None:
        self._tries += 1
        name = f"job{self._tries}"  # never again: a job that seemed refused may yet start

        async def submit() -> None:
            job = make_job(self._cluster, self._client.scheduler.address, name, self._settings)
            await job.start()
            self._jobs[name] = job

        try:
            self._client.sync(submit)
        except (OSError, RuntimeError, ValueError) as error:
            self._back_off(error)
        else:
            self._refusals, self._refusals_allowed = 0, _REFUSALS_LATER

    def _back_off(self, error: Exception) -> None:
        refusal = f"{self._cluster.system.upper()} did not take a job"
        self._refusals += 1
        hopeless = isinstance(error, FileNotFoundError) or self._refusals >= self._refusals_allowed
        if hopeless and not self._jobs:
            raise RunError(f"{refusal}; check the cluster file.\n{error}") from None
        if self._refusals == 1:
            reason = str(error).strip().rpartition("\n")[2]
            _log.warning(f"{refusal} ({reason}); the sweep goes on, and tries again")
        self._next_try = time.monotonic() + min(2 ** (self._refusals - 1), _LONGEST_WAIT)
