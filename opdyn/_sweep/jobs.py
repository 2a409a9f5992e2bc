"""Workers as batch jobs: the cluster file, a job's script, and keeping enough jobs in the queue.

dask-jobqueue writes the scripts for SLURM, PBS, SGE and LSF. This module adds what it leaves out.
"""

import contextlib
import functools
import importlib
import logging
import math
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field

from opdyn._errors import InputError, RunError, suggestion
from opdyn._files.settings import settings_from
from opdyn._model.fields import AnyCase, FieldError, Spec, Whole
from opdyn._sweep.pools import DaskSettings, Pool, allow_open_files, own_scheduler

if TYPE_CHECKING:
    from distributed import Client

_log = logging.getLogger(__name__)

# Seconds without workers. The job has ended, as at its wall time, or they are slow to restart.
_REPLACE_AFTER, _CANCEL_AFTER = 20, 600
_LONGEST_WAIT = 60  # seconds between tries to submit
# Refusals in a row that end a sweep with no job. At its start, the cluster file may be wrong.
_REFUSALS_AT_FIRST, _REFUSALS_LATER = 4, 15
_LIST_EVERY = 30  # seconds between looks at the queue, which sites want to be rare
_LISTED_AFTER = 10  # seconds, within which a new job shows in the queue
_FAILED_STARTS_ALLOWED = 3  # looks that find a failed job, with no worker in between
_ON_EVERY_NODE = "/tmp"  # a folder for the logs, if the nodes do not see the user's

# How each system reports a new job. Sites print banners with other numbers around that line.
_JOB_ID = {
    "slurm": r"Submitted batch job (\d+)",
    "pbs": r"^(\d+\.[A-Za-z]\S*)\s*$",
    "sge": r"Your job (\d+) \(",
    "lsf": r"Job <(\d+)> is submitted",
}
_BARE_JOB_ID = r"^(\d+)(?:[.;]\S+)?\s*$"  # as after --parsable or -terse

# Each lists the jobs that wait or run, on lines that begin with their numbers.
_LIST_COMMAND = {
    "slurm": "squeue --me --all --noheader --format=%i",
    "pbs": "qstat",
    "sge": "qstat",
    "lsf": "bjobs",
}


def _one_line(text: str) -> str:
    """Strip text for a job's script, and refuse line breaks and control characters but tabs."""
    if re.search(r"[\x00-\x08\x0a-\x1f]", text := text.strip()):
        raise InputError("has several lines; write it on one")
    return text


def _one_word(text: str) -> str:
    """Strip a value for a script's header, and refuse all but letters, digits and `_@+=:,./*-`.

    Each system has its own rules for quotes, so no quoting would be right for all of them.
    """
    if found := re.search(r"[^\w@+=:,./*-]", text := _one_line(text)):
        what = "a space" if found[0].isspace() else found[0]
        raise InputError(
            f"has {what}, which a job script's header would misread; use a value without it, "
            "or write the option in directives, quoted as your system wants"
        )
    return text


_Line = Annotated[str, AfterValidator(_one_line)]
_Word = Annotated[str, AfterValidator(_one_word)]


class Cluster(Spec):
    """The keys of a cluster file."""

    system: Annotated[Literal["slurm", "pbs", "sge", "lsf"], AnyCase] = "slurm"
    jobs: Annotated[Whole, Field(ge=1, le=10_000)]
    cores: Annotated[Whole, Field(ge=1)] = 1
    memory: str = ""  # of a job; the default is 1 GB a core
    walltime: _Word = "01:00:00"
    queue: _Word | None = None
    account: _Word | None = None
    interface: _Line | None = None
    host: _Line | None = None
    worker_interface: _Line | None = None
    python: _Line = sys.executable
    prologue: list[str] = []  # noqa: RUF012 (pydantic copies it)
    directives: list[_Line] = []  # noqa: RUF012
    log_directory: _Word = "dask-logs"

    @property
    def job_bytes(self) -> int:
        """The memory of one job."""
        from dask.utils import parse_bytes

        return parse_bytes(self.memory or f"{self.cores} GB")


def read_cluster(path: Path) -> Cluster:
    """Read a cluster file. Raise InputError, with the key and its line, if something is wrong."""
    with settings_from(path) as fields:
        cluster = Cluster(**fields)
        _check_memory(cluster)
        _check_interface(cluster)
    return cluster


def _check_memory(cluster: Cluster) -> None:
    """Refuse a job's memory if it cannot be read, or is less than 100 MB a core."""
    try:
        enough = cluster.job_bytes >= 1e8 * cluster.cores
    except ValueError:
        enough = False
    if not enough:
        raise FieldError(("memory",), "should be about 1 GB a core; write it like 8 GB")


def _check_interface(cluster: Cluster) -> None:
    """Refuse a network interface for the scheduler that this machine lacks, or a host beside it."""
    import psutil

    if cluster.host and cluster.interface:
        raise FieldError(("host",), "does not go with interface; keep one of them")
    if cluster.interface and cluster.interface not in (known := psutil.net_if_addrs()):
        raise FieldError(
            ("interface",),
            f"this machine has no {cluster.interface} (the nodes' goes in worker_interface); "
            + suggestion(cluster.interface, known),
        )


@functools.cache
def job_class(system: str) -> Any:
    """Import dask-jobqueue's class for a batch system, and undo its change to Ctrl-C's handler."""
    handler = signal.getsignal(signal.SIGINT)
    module = importlib.import_module(f"dask_jobqueue.{system}")
    signal.signal(signal.SIGINT, handler)
    return getattr(module, f"{system.upper()}Job")


def job_script(cluster: Cluster, address: str, name: str, settings: DaskSettings) -> str:
    """Return the script of a job whose workers join the scheduler at `address`.

    The `settings`, which hold the scheduler's key, are exported in the script itself, so workers
    need no shared disk.
    """
    exports = [
        f"export DASK_{key.upper().replace('.', '__').replace('-', '_')}={shlex.quote(str(value))}"
        for key, value in settings.items()
    ]
    interface = cluster.worker_interface
    listening = ["--host", cluster.host] if cluster.host == "127.0.0.1" and not interface else []
    job = job_class(cluster.system)(
        shlex.quote(address),
        name=name,
        job_name="opdyn",
        cores=cluster.cores,
        processes=cluster.cores,
        memory=cluster.job_bytes,
        walltime=_walltime(cluster),
        queue=cluster.queue,
        interface=interface and shlex.quote(interface),
        python=shlex.quote(cluster.python),
        job_script_prologue=cluster.prologue + exports,
        job_extra_directives=_default_directives(cluster) + cluster.directives,
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *listening],
        log_directory=cluster.log_directory,
        **{"account" if cluster.system in ("slurm", "pbs") else "project": cluster.account},
    )
    return job.job_script()


def _walltime(cluster: Cluster) -> str:
    """Rewrite [days-]hours:minutes:seconds as the batch system reads it. Other forms are kept."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", cluster.walltime)
    if not match or cluster.system == "slurm":
        return cluster.walltime
    days, hours, minutes, seconds = map(int, match.groups("0"))
    hours += 24 * days
    if cluster.system == "lsf":  # it takes hours:minutes
        hours, minutes = divmod(60 * hours + minutes + math.ceil(seconds / 60), 60)
        return f"{hours:02}:{minutes:02}"
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def _default_directives(cluster: Cluster) -> list[str]:
    """Return the options for PBS and SGE that dask-jobqueue leaves out and the user has not set."""
    by_pattern = {}
    if cluster.system in ("pbs", "sge"):  # they may ignore the #! line, and run csh
        by_pattern[r"(^|\s)-S\s"] = "-S /bin/bash"
    if cluster.system == "sge":
        # For each core. The limit h_vmem would count address space that is never used.
        megabytes = math.ceil(cluster.job_bytes / cluster.cores / 2**20)
        by_pattern[r"(mem\w*|rss|h_data|virtual_free)="] = f"-l mem_free={megabytes}M"
        if cluster.cores > 1:
            by_pattern[r"(^|\s)-pe\s"] = f"-pe smp {cluster.cores}"
    given = " ".join(cluster.directives)
    return [line for pattern, line in by_pattern.items() if not re.search(pattern, given)]


def submit_job(system: str, script: str) -> str:
    """Submit a script to a batch system, and return the job's id. Raise RunError if it is refused.

    dask-jobqueue would put the script, with its key, where other users can read it, and would take
    the first number that the command prints for the id.
    """
    import dask

    command = shlex.split(job_class(system).submit_command)
    reads_stdin = system == "lsf" and dask.config.get("jobqueue.lsf.use-stdin")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "opdyn.sh")
        file.write_text(script)
        done = _call(command, script) if reads_stdin else _call([*command, str(file)])
    if done.returncode:
        output = (done.stdout + done.stderr).strip()
        raise RunError(f"{command[0]} ended with status {done.returncode}:\n{output}")
    for pattern in (_JOB_ID[system], _BARE_JOB_ID):
        if ids := re.findall(pattern, done.stdout, re.MULTILINE):
            return ids[-1]
    raise RunError(f"{command[0]} printed no job id:\n{done.stdout.strip()}")


def cancel_job(cluster: Cluster, job_id: str) -> None:
    """Cancel a job, which may have ended already."""
    command = shlex.split(job_class(cluster.system).cancel_command)
    _call([*command, *_site_options(cluster), job_id])


def ended_jobs(cluster: Cluster, job_ids: list[str]) -> list[str]:
    """Return those of the jobs that neither wait nor run, or none if the system does not answer."""
    try:
        done = _call([*shlex.split(_LIST_COMMAND[cluster.system]), *_site_options(cluster)])
    except OSError:
        return []
    if done.returncode and "No unfinished job" not in done.stderr:  # an error to some LSFs
        return []
    # SGE goes on listing a job that it could not start, in the state Eqw.
    listed = re.findall(r"^ *(\d+)\b(?!.* Eqw )", done.stdout, re.MULTILINE)
    return [job_id for job_id in job_ids if _job_number(job_id) not in listed]


def _job_number(job_id: str) -> str:
    """Return a job's id without the name of the server, which PBS adds."""
    return job_id.partition(".")[0]


def _site_options(cluster: Cluster) -> list[str]:
    """Return the directives that send jobs to another SLURM cluster, where their ids then hold."""
    options = re.findall(r"(?:^|\s)(?:-M\s*|--clusters?[=\s]+)(\S+)", " ".join(cluster.directives))
    return [f"--clusters={names}" for names in options if cluster.system == "slurm"]


def _call(command: list[str], stdin: str = "") -> subprocess.CompletedProcess[str]:
    """Run a batch system's command with no shell, and capture its output."""
    return subprocess.run(command, input=stdin, capture_output=True, text=True, errors="replace")


@contextlib.contextmanager
def job_pool(cluster: Cluster) -> Iterator[Pool]:
    """Start a scheduler here, with batch jobs as its workers, and cancel the jobs at the end.

    The pool's `supervise` submits the jobs. This process's limit on open files may be raised.
    """
    allow_open_files(cluster.jobs * cluster.cores)
    # With no route to the internet, Dask rightly goes by this machine's name, but warns of it.
    warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address", RuntimeWarning)
    with own_scheduler(cluster.host, cluster.interface) as (client, settings):
        manager = JobManager(cluster, client, settings)
        try:
            yield Pool(client, manager.supervise)
        finally:
            manager.cancel_all()


@dataclass
class _Job:
    """A submitted job. Its times are on the monotonic clock."""

    id: str
    log_directory: str
    submitted: float
    last_seen: float | None = None  # when it last had a worker, if it ever had

    def silence(self, now: float) -> float:
        """Return the seconds since the job's workers went, or 0 if they have yet to join."""
        return 0 if self.last_seen is None else now - self.last_seen


class JobManager:
    """Keeps the number of jobs that a cluster file asks for in the queue.

    dask-jobqueue's `adapt` also replaces a job whose workers go. But if a job is refused, or ends
    before they join, it neither tries again nor reports it, and the sweep would wait for ever.
    """

    def __init__(self, cluster: Cluster, client: "Client", settings: DaskSettings) -> None:
        self._cluster, self._client, self._settings = cluster, client, settings
        self._jobs: dict[str, _Job] = {}  # by our name for the job, the oldest first
        self._tries = self._refusals = self._failed_starts = 0
        self._next_try, self._refusals_allowed = 0.0, _REFUSALS_AT_FIRST
        self._last_listing = time.monotonic()

    def supervise(self) -> None:
        """Submit the jobs that are lacking, for up to a second, and cancel any that are spare.

        A job whose workers have gone is replaced after `_REPLACE_AFTER` seconds, and cancelled
        after `_CANCEL_AFTER`. One that ends before they join is replaced once the queue shows it.
        """
        now = time.monotonic()
        for worker in self._client.scheduler_info(n_workers=-1)["workers"].values():
            self._failed_starts = 0
            if job := self._jobs.get(str(worker["name"]).partition("-")[0]):
                job.last_seen = now
        self._drop_failed_starts(now)
        alive = [name for name, job in self._jobs.items() if job.silence(now) <= _REPLACE_AFTER]
        spare = alive[self._cluster.jobs :]  # replacements for jobs that have come back
        gone = [name for name, job in self._jobs.items() if job.silence(now) > _CANCEL_AFTER]
        for name in spare + gone:
            cancel_job(self._cluster, self._jobs.pop(name).id)
        for _ in range(self._cluster.jobs - len(alive)):
            if not self._next_try <= time.monotonic() < now + 1:  # results and Ctrl-C are waiting
                break
            self._submit()

    def cancel_all(self) -> None:
        """Cancel every job that was submitted."""
        for job in self._jobs.values():
            cancel_job(self._cluster, job.id)

    def _drop_failed_starts(self, now: float) -> None:
        """Forget and report the jobs that have left the queue before any of their workers joined.

        The queue is listed only while jobs are awaited, and at most every `_LIST_EVERY` seconds.
        """
        awaited = {
            job.id: name
            for name, job in self._jobs.items()
            if job.last_seen is None and now - job.submitted >= _LISTED_AFTER
        }
        if not awaited or now - self._last_listing < _LIST_EVERY:
            return
        self._last_listing = now
        failed = [self._jobs.pop(awaited[one]) for one in ended_jobs(self._cluster, list(awaited))]
        for job in failed:
            cancel_job(self._cluster, job.id)  # SGE keeps it until then
        # A job from before a change of the logs' folder tells nothing new.
        if failed and failed[-1].log_directory == self._cluster.log_directory:
            self._report_failed_start(failed[-1].id)

    def _report_failed_start(self, job_id: str) -> None:
        """Warn of a job that ended before its workers joined, or raise RunError if all jobs do.

        SLURM does not start a job whose log it cannot write. So if the job has left no log, further
        jobs write theirs on their own nodes.
        """
        logs = self._cluster.log_directory
        failure = f"{self._cluster.system.upper()} job {job_id} ended before its workers joined"
        self._failed_starts += 1
        if self._failed_starts == _FAILED_STARTS_ALLOWED:
            raise RunError(
                f"{failure}, like those before it; read its log in {logs}, as its node sees that "
                "folder, and check python, prologue and interface in the cluster file"
            )
        if logs == _ON_EVERY_NODE or any(Path(logs).glob(f"*{_job_number(job_id)}*")):
            _log.warning(f"{failure}, and is replaced; its log is in {logs}")
            return
        self._cluster = self._cluster.model_copy(update={"log_directory": _ON_EVERY_NODE})
        _log.warning(
            f"{failure}, and left no log in {logs}, which the nodes may not see; "
            f"further jobs have log_directory: {_ON_EVERY_NODE}"
        )

    def _submit(self) -> None:
        """Submit one more job and note its id, or call `_back_off` if it is refused."""
        self._tries += 1
        name = f"job{self._tries}"  # never again: a job that seemed refused may yet start
        try:
            script = job_script(self._cluster, self._client.scheduler.address, name, self._settings)
            job_id = submit_job(self._cluster.system, script)
        except (OSError, RunError) as error:
            self._back_off(error)
        else:
            self._jobs[name] = _Job(job_id, self._cluster.log_directory, time.monotonic())
            self._refusals, self._refusals_allowed = 0, _REFUSALS_LATER

    def _back_off(self, error: Exception) -> None:
        """Put off the next try after a refused job, twice as long each time, and warn at the first.

        With no job left, raise RunError if the command is absent or no more refusals are allowed.
        """
        refusal = f"{self._cluster.system.upper()} did not take a job"
        self._refusals += 1
        hopeless = isinstance(error, FileNotFoundError) or self._refusals >= self._refusals_allowed
        if hopeless and not self._jobs:
            raise RunError(f"{refusal}; check the cluster file.\n{error}") from None
        if self._refusals == 1:
            reason = str(error).strip().rpartition("\n")[2]
            _log.warning(f"{refusal} ({reason}); the sweep goes on, and tries again")
        self._next_try = time.monotonic() + min(2 ** (self._refusals - 1), _LONGEST_WAIT)
