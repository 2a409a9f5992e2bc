"""A Dask scheduler inside this process. It admits only holders of its throw-away key."""

import contextlib
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

_SETTINGS = {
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


@contextlib.contextmanager
def own_scheduler(**listening: Any) -> Iterator[tuple["Client", dict[str, Any]]]:
    """Yields a client, and the Dask settings with which a worker can join."""
    import dask
    from distributed import Client, Scheduler, Security, SpecCluster

    security = Security.temporary()
    joining = _SETTINGS | {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": security.tls_ca_file,
        "distributed.comm.tls.worker.cert": security.tls_worker_cert,
        "distributed.comm.tls.worker.key": security.tls_worker_key,
    }
    options = {"protocol": "tls", "port": 0, "security": security, **listening}
    options |= {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    spec = {"cls": Scheduler, "options": options}
    with (
        dask.config.set(_SETTINGS),
        quiet_dask(),
        SpecCluster(scheduler=spec, security=security) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        yield client, joining


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Lost workers are routine here, and real failures arrive as exceptions."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
