"""A local worker process. It lives only as long as its standard input stays open."""

import asyncio
import gc
import json
import os
import sys
import threading

import dask
from distributed import Security, Worker

import opdyn._simulate.run  # noqa: F401 (slow to import, so do it while the scheduler starts)


def _exit_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


async def _work(address: str) -> None:
    async with Worker(
        address,
        security=Security(),
        nthreads=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    if orders := sys.stdin.readline():
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        address, settings = json.loads(orders)
        dask.config.set(settings)
        gc.freeze()  # so that collections skip the libraries' objects
        asyncio.run(_work(address))
