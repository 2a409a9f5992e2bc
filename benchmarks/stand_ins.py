"""A simulation of a large cluster: real Dask workers that sleep in place of computing.

The client, the scheduler, TLS and the store are real, and results have their true size.
"""

import asyncio
import contextlib
import functools
import json
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import numpy as np
from distributed import Security, Worker

import opdyn
from benchmarks.memory import peak_bytes
from benchmarks.sweeps import metered
from opdyn._files.studies import read_study
from opdyn._store.rows import VALUES_PER_CHUNK, Packed, Packer, Schema
from opdyn._sweep import batch
from opdyn._sweep.pools import Pool, allow_open_files, own_scheduler, quiet_dask
from opdyn._sweep.sweep import sweep_study

WORKERS = 300
_SECONDS_A_RUN = 0.003  # about the default point's
_MOST_MEMORY = 8 << 30  # of data, for each process


def three_hundred() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(f"  a million runs, with states: {_apart(Path(folder), 'states', 10**6)}")
        cost = metered("export", Path(folder, "s.zarr"), "--to", Path(folder, "runs.parquet"))
        print(f"  their export: {cost.seconds:.0f} s, {cost.memory / 1e6:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        print(f"  ten million, only verdicts: {_apart(Path(folder), 'verdicts', 10**7)}")
        print(f"  the same command again: {_apart(Path(folder), 'verdicts', 10**7)}")


def _apart(folder: Path, keep: str, runs: int) -> str:
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_client, folder, keep, runs).result()


def _client(folder: Path, keep: str, runs: int) -> str:
    naps, began = folder / "naps.txt", time.monotonic()
    study = read_study({"runs": runs, "keep": keep})
    done = sweep_study(study, folder / "s.zarr", functools.partial(_pool, naps))
    found = f"{time.monotonic() - began:.0f} s in all, client {peak_bytes() / 1e6:.0f} MB"
    if not done.computed:
        return found
    starts, lengths = np.loadtxt(naps).T
    span = (starts + lengths).max() - starts.min()
    busy = lengths.sum() / WORKERS / span
    return f"{found}; simulated workers busy {busy:.0%} of {span:.0f} s, {len(starts):,} batches"


@contextlib.contextmanager
def _pool(naps: Path) -> Iterator[Pool]:
    allow_open_files(2 * WORKERS)
    with own_scheduler(host="127.0.0.1") as (client, settings):
        orders = json.dumps([client.scheduler.address, settings, str(naps)])
        command = [sys.executable, "-m", "benchmarks.stand_ins"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as crew:
            try:
                print(orders, file=crew.stdin, flush=True)
                client.wait_for_workers(WORKERS, timeout=300)
                yield Pool(client)
            finally:
                crew.kill()


@functools.cache
def _sample(keep_states: bool) -> Packed:
    """Real runs, enough to fill a chunk."""
    packer, model = Packer(Schema()), opdyn.Model()
    for replicate in range(VALUES_PER_CHUNK // model.n_agents + 1):
        packer.add(0, replicate, opdyn.run(model, 0, replicate), keep_states)
    return packer.pack()


def _sleep_through(naps: str, payload: batch.Payload, time_allowed: float) -> batch.BatchResult:
    task, pieces = batch.deserialize(payload)
    _, keep_states = task.args
    replicates = np.concatenate([piece.replicates for piece in pieces])
    replicates = replicates[: int(time_allowed / _SECONDS_A_RUN) + 1]
    key, sample = pieces[0].point.key, _sample(keep_states)
    with open(naps, "a") as file:
        print(time.monotonic(), seconds := len(replicates) * _SECONDS_A_RUN, file=file)
    time.sleep(seconds)

    rows = np.resize(sample.rows, len(replicates))
    rows["point"], rows["replicate"] = key, replicates
    rows["first_agent"] = np.cumsum(rows["agents"]) - rows["agents"]
    count = -(-int(rows["agents"].sum()) // VALUES_PER_CHUNK)
    # Views, as pickle would send one object only once, and copies would fill this machine.
    chunks = {name: [c[0][:] for _ in range(count)] for name, c in sample.chunks.items()}
    timings = {key: batch.Timing(len(rows), seconds)}
    return batch.BatchResult(Packed(rows, {}, chunks, []), len(rows), timings)


async def _serve() -> None:
    address, settings, naps = json.loads(sys.stdin.readline())
    dask.config.set(settings)
    batch.run_batch = functools.partial(_sleep_through, naps)
    _sample(True), _sample(False)
    options = {"nthreads": 1, "memory_limit": 0, "host": "127.0.0.1", "dashboard": False}
    options |= {"dashboard_address": "127.0.0.1:0", "security": Security()}
    workers = [await Worker(address, **options) for _ in range(WORKERS)]
    await workers[0].finished()


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    with quiet_dask():
        asyncio.run(_serve())
