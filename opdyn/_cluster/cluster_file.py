"""The file that describes workers as batch jobs."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from opdyn._errors import suggestion
from opdyn._files.settings import settings_from
from opdyn._model.fields import AnyCase, FieldError, Spec, Whole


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
    worker_interface: str | None = None
    python: str = sys.executable
    prologue: list[str] = []  # noqa: RUF012 (pydantic copies it)
    directives: list[str] = []  # noqa: RUF012
    log_directory: str = "dask-logs"

    @property
    def job_bytes(self) -> int:
        from dask.utils import parse_bytes

        return parse_bytes(self.memory or f"{self.cores} GB")


def read_cluster(path: Path) -> Cluster:
    with settings_from(path) as fields:
        cluster = Cluster(**fields)
        _check_memory(cluster)
        _check_interface(cluster)
        for key in ("walltime", "queue", "account", "log_directory"):
            # In the script's header, a second line would be a command.
            if "\n" in (getattr(cluster, key) or "").rstrip():
                raise FieldError((key,), "has several lines; write it on one")
    return cluster


def _check_memory(cluster: Cluster) -> None:
    try:
        enough = cluster.job_bytes >= 1e8 * cluster.cores
    except ValueError:
        enough = False
    if not enough:
        raise FieldError(("memory",), "should be about 1 GB a core; write it like 8 GB")


def _check_interface(cluster: Cluster) -> None:
    import psutil

    if cluster.host and cluster.interface:
        raise FieldError(("host",), "does not go with interface; keep one of them")
    if cluster.interface and cluster.interface not in (known := psutil.net_if_addrs()):
        raise FieldError(
            ("interface",),
            f"this machine has no {cluster.interface} (the nodes' goes in worker_interface); "
            + suggestion(cluster.interface, known),
        )
