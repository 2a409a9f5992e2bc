"""The program of a local worker process, which `pools.LocalWorker` starts.

The process lives only as long as its standard input stays open, so it ends by itself even after
`kill -9` of the sweep.
"""

import asyncio
import contextlib
import gc
import json
import os
import queue
import sys
import threading

from opdyn._errors import RunError

JOINED = "joined the scheduler"


def main(number: int) -> None:
    """Warm up, and then work for the scheduler that standard input names, until either closes."""
    gc.set_threshold(50_000)  # importing makes many objects, and little garbage
    messages: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_read_stdin, args=[messages], daemon=True).start()
    try:
        _warm_up(number)
    except RunError as error:
        sys.exit(str(error))
    asyncio.run(_serve(messages))


def _read_stdin(messages: queue.SimpleQueue[str]) -> None:
    """Pass each line of standard input on to `messages`, and end the process when it closes."""
    # Python aborts at its exit if a thread is still reading sys.stdin.
    with open(sys.stdin.fileno(), closefd=False) as lines:
        for line in lines:
            messages.put(line)
    os._exit(0)


def _warm_up(number: int) -> None:
    """Build a throw-away run of the paper's model, so that its code is imported and compiled early.

    A worker with an odd `number` compiles the classifier, and an even one the step, or loads it
    from Numba's cache. With an empty cache they thus share the work, while the scheduler starts.
    """
    from opdyn._model.model import Model
    from opdyn._model.point import Point
    from opdyn._simulation.simulation import Simulation

    simulation = Simulation(Point(Model(initial_period="1")), 0)
    if number % 2:
        simulation.classify()
    else:
        simulation.compile()


async def _serve(messages: queue.SimpleQueue[str]) -> None:
    """Join the scheduler with the address and settings in the first message, until it closes."""
    import dask
    from distributed import Security, Worker

    address, settings = json.loads(messages.get())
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
        with contextlib.suppress(OSError):  # a full disk is for the sweep to report, by its cause
            print(JOINED, flush=True)
        await worker.finished()


if __name__ == "__main__":
    main(int(sys.argv[1]))
