"""A job's script, through dask-jobqueue's job classes, with what they leave out."""

import contextlib
import functools
import importlib
import math
import os
import re
import shlex
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from opdyn._cluster.cluster_file import Cluster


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
    interface = cluster.worker_interface
    listening = ["--host", cluster.host] if cluster.host == "127.0.0.1" and not interface else []
    job = job_class(cluster.system)(
        address,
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
        job_extra_directives=_lacking_directives(cluster) + cluster.directives,
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *listening],
        log_directory=cluster.log_directory,
        **{"account" if cluster.system in ("slurm", "pbs") else "project": cluster.account},
    )
    job.job_file = lambda: _private_file(job.job_script())
    return job


def _walltime(cluster: Cluster) -> str:
    """[days-]hours:minutes:seconds means the same on all systems. Other forms are their own."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", cluster.walltime)
    if not match or cluster.system == "slurm":
        return cluster.walltime
    days, hours, minutes, seconds = map(int, match.groups("0"))
    hours += 24 * days
    if cluster.system == "lsf":  # it takes hours:minutes
        hours, minutes = divmod(60 * hours + minutes + math.ceil(seconds / 60), 60)
        return f"{hours:02}:{minutes:02}"
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def _lacking_directives(cluster: Cluster) -> list[str]:
    """Sites differ in these, so each gives way to a directive of the user's that matches it."""
    wanted = {}
    if cluster.system in ("pbs", "sge"):  # they may ignore the #! line, and run csh
        wanted[r"(^|\s)-S\s"] = "-S /bin/bash"
    if cluster.system == "sge":
        # For each core. The limit h_vmem would count address space that is never used.
        megabytes = math.ceil(cluster.job_bytes / cluster.cores / 2**20)
        wanted[r"(mem\w*|rss|h_data|virtual_free)="] = f"-l mem_free={megabytes}M"
        if cluster.cores > 1:
            wanted[r"(^|\s)-pe\s"] = f"-pe smp {cluster.cores}"
    given = " ".join(cluster.directives)
    return [line for pattern, line in wanted.items() if not re.search(pattern, given)]


@contextlib.contextmanager
def _private_file(text: str) -> Iterator[str]:
    """dask-jobqueue's own script file can be read by other users."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "opdyn.sh")
        script.write_text(text)
        yield os.fspath(script)
