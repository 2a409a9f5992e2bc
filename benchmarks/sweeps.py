"""What a sweep costs beyond its runs. The client's process is also the scheduler's."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

_METERED = """
import resource, sys
from benchmarks.memory import peak_bytes
from opdyn._cli.main import main

assert main(sys.argv[1:]) == 0
own, workers = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
print(own.ru_utime + own.ru_stime, workers.ru_utime + workers.ru_stime, peak_bytes())
"""


class Cost(NamedTuple):
    seconds: float
    client: float  # seconds of CPU
    workers: float
    memory: float  # the client's most


def workers_a_client(runs: int = 150_000) -> None:
    """Two long runs show what the client pays just for starting, and for waiting that long."""
    _sweep({"runs": 2})  # compiles
    costs = {keep: _sweep({"runs": runs, "keep": keep}) for keep in ("states", "verdicts")}
    shortest = min(cost.seconds for cost in costs.values())
    start, trial = (_sweep({"runs": 2, "steps": steps}) for steps in (1, 2_000_000))
    steps = 2_000_000 * (shortest - start.seconds) / (trial.seconds - start.seconds)
    idle = _sweep({"runs": 2, "steps": int(steps)})
    a_second = (idle.client - start.client) / (idle.seconds - start.seconds)
    for keep, cost in costs.items():
        net = cost.client - idle.client - a_second * (cost.seconds - idle.seconds)
        print(
            f"  {keep}: workers {cost.workers:.0f} s of CPU; client {cost.client:.2f} s, or "
            f"{net:.2f} s beyond two long runs; a ratio of {cost.workers / net:.0f}"
        )


def metered(*command: object) -> Cost:
    began = time.perf_counter()
    arguments = [sys.executable, "-c", _METERED, *map(str, command)]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    return Cost(time.perf_counter() - began, *map(float, done.stdout.split()[-3:]))


def _sweep(spec: dict[str, Any]) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "sweep.yaml")).write_text(json.dumps(spec))
        cost = metered("sweep", file, "--store", Path(folder, "s.zarr"), "--workers", 2)
        sizes = [path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()]
    print(f"  {spec}: {cost.seconds:.0f} s, {sum(sizes) / 1e6:,.0f} MB in {len(sizes):,} files")
    return cost
