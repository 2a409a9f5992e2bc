"""A local worker process. It lives only as long as its standard input stays open."""

import asyncio
import gc
import json
import os
import queue
import sys
import threading

from opdyn._errors import RunError

JOINED = "joined the scheduler"


def main(number: int) -> None:
    gc.set_threshold(50_000)  # importing makes many objects, and little garbage
    orders: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[orders], daemon=True).start()
    try:
        _warm_up(number)
    except RunError as error:
        sys.exit(str(error))
    asyncio.run(_work(orders))


def _listen(orders: queue.SimpleQueue[str]) -> None:
    # Python aborts at its exit if a thread is still reading sys.stdin.
    with open(sys.stdin.fileno(), closefd=False) as lines:
        for line in lines:
            orders.put(line)
    os._exit(0)


def _warm_up(number: int) -> None:
    """With an empty cache, one worker compiles the classifier while another does the kernel."""
    from opdyn._model.model import Model
    from opdyn._model.point import Point
    from opdyn._simulation.simulation import Simulation

    simulation = Simulation(Point(Model(initial_period="1")), 0)
    if number % 2:
        simulation.read()
    else:
        simulation.compile()


async def _work(orders: queue.SimpleQueue[str]) -> None:
    import dask
    from distributed import Security, Worker

    address, settings = json.loads(orders.get())
    dask.config.set(settings)
    gc.freeze()  # so that collections skip the libraries' objects
    gc.set_threshold(700)
    async with Worker(
        address,
        security=Security(),
        nthreads=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    ) as worker:
        print(JOINED, flush=True)
        await worker.finished()


if __name__ == "__main__":
    main(int(sys.argv[1]))
