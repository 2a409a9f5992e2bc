"""From the user's options to a pool of workers."""

import functools
from pathlib import Path
from typing import Annotated

from pydantic import Field

from opdyn._cluster.cluster_file import read_cluster
from opdyn._cluster.jobs import job_pool
from opdyn._cluster.limits import available_cores
from opdyn._cluster.pools import OpenPool, local_pool, remote_pool
from opdyn._model.fields import Spec, Whole
from opdyn._store.system import check_system


class _Local(Spec):
    workers: Annotated[Whole, Field(ge=1, le=1024)]


def choose_pool(
    workers: int | None = None, scheduler: str | None = None, cluster: Path | None = None
) -> OpenPool:
    """Checks the options now. The workers start only if there turns out to be work."""
    check_system()
    if scheduler:
        return functools.partial(remote_pool, scheduler)
    if cluster:
        return functools.partial(job_pool, read_cluster(cluster))
    return functools.partial(local_pool, worker_count(workers))


def worker_count(workers: int | None) -> int:
    return available_cores() if workers is None else _Local(workers=workers).workers
