"""Where batches are computed: on this machine, or through someone else's scheduler."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from opdyn._cluster.scheduler import own_scheduler, quiet_dask
from opdyn._errors import RunError

if TYPE_CHECKING:
    from distributed import Client

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool(NamedTuple):
    client: "Client"
    tend: Callable[[], None] = lambda: None  # replaces lost workers; called about once a second


OpenPool = Callable[[], contextlib.AbstractContextManager[Pool]]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    """Plain subprocesses: nothing forks, and the user's script needs no `__main__` guard."""
    workers = [_LocalWorker(k) for k in range(count)]  # they warm up while the scheduler starts

    def tend() -> None:
        for worker in workers:
            worker.keep_at_work(orders)

    with contextlib.ExitStack() as stack:
        try:
            client, settings = stack.enter_context(own_scheduler(host="127.0.0.1"))
            orders = json.dumps([client.scheduler.address, settings])
            yield Pool(client, tend)
        finally:
            for worker in workers:
                worker.stop()  # before the scheduler, which would wait for their runs


@contextlib.contextmanager
def remote_pool(address: str) -> Iterator[Pool]:
    """Credentials come from Dask's own configuration."""
    from distributed import Client, Security
    from distributed.comm import connect

    async def try_connecting() -> None:
        """A Client that is turned away hangs as it closes, so ask first without one."""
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


class _LocalWorker:
    _process: subprocess.Popen[bytes]
    _has_orders: bool

    def __init__(self, number: int) -> None:
        self._number = number
        self._start()

    def keep_at_work(self, orders: str) -> None:
        status = self._process.poll()
        if status is not None and status > 0 and os.name == "posix":  # by itself, not by a signal
            self._log.seek(0)
            last_words = self._log.read()[-2000:].decode(errors="replace")
            raise RunError(f"a worker stopped with status {status}:\n{last_words}")
        if status is not None:
            self.stop()
            self._start()
        if not self._has_orders:
            assert self._process.stdin
            with contextlib.suppress(OSError):  # it died just now, which the next call sees
                self._process.stdin.write(orders.encode() + b"\n")
            self._has_orders = True

    def stop(self) -> None:
        with self._process:  # waits for it, and closes its pipe
            self._process.kill()
        self._log.close()

    def _start(self) -> None:
        self._log, self._has_orders = tempfile.TemporaryFile(), False  # noqa: SIM115 (see stop)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "opdyn._cluster.worker", str(self._number)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the client, which then stops them
        )
