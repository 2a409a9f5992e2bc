"""Where batches are computed: on this machine, or through someone else's scheduler."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from opdyn._cluster.limits import allow_open_files
from opdyn._cluster.scheduler import own_scheduler, quiet_dask
from opdyn._cluster.worker import JOINED
from opdyn._errors import RunError

if TYPE_CHECKING:
    from distributed import Client

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_FALSE_STARTS_ALLOWED = 3  # in a row


class Pool(NamedTuple):
    client: "Client"
    # Called about once a second. Replaces lost workers, and says what ended the last, if it knows.
    tend: Callable[[], str | None] = lambda: None


OpenPool = Callable[[], contextlib.AbstractContextManager[Pool]]


@contextlib.contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    """Plain subprocesses: nothing forks, and the user's script needs no `__main__` guard."""
    allow_open_files(count)
    workers = [LocalWorker(k) for k in range(count)]  # they warm up while the scheduler starts
    last_end = None

    def tend() -> str | None:
        nonlocal last_end
        for worker in workers:
            last_end = worker.keep_at_work(orders) or last_end
        return last_end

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


class LocalWorker:
    _process: subprocess.Popen[bytes]
    _has_orders: bool

    def __init__(self, number: int) -> None:
        self._number, self._false_starts = number, 0
        self._start()

    def keep_at_work(self, orders: str) -> str | None:
        """If it had to be started again, returns what ended it."""
        status = self._process.poll()
        end = None if status is None else self._restart(status)
        if not self._has_orders:
            assert self._process.stdin
            with contextlib.suppress(OSError):  # it died just now, which the next call sees
                self._process.stdin.write(orders.encode() + b"\n")
            self._has_orders = True
        return end

    def stop(self) -> None:
        with self._process:  # waits for it, and closes its pipe
            self._process.kill()
        self._log.close()

    def _restart(self, status: int) -> str:
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        last_words = log.replace(JOINED + "\n", "")[-2000:].strip()
        if status > 0:
            raise RunError(f"a worker stopped with status {status}:\n{last_words}")
        end = f"signal {-status}, {signal.strsignal(-status)}" if status else "its own exit"
        self._false_starts = 0 if JOINED in log else self._false_starts + 1
        if self._false_starts == _FALSE_STARTS_ALLOWED:
            raise RunError(
                f"a worker died as it started, {self._false_starts} times in a row ({end}); check "
                "that `opdyn run` works here, and that each worker has 400 MB"
                + (f":\n{last_words}" if last_words else "")
            )
        self.stop()
        self._start()
        return end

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
