"""What a sweep costs beyond its runs. The client's process is also the scheduler's."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_BARE = (
    "import opdyn; m = opdyn.Model(threshold=0.25)\nfor r in range({}, {}, 2): opdyn.run(m, 0, r)"
)
_METERED = """
import resource, sys
from opdyn._cli.main import main

assert main(sys.argv[1:]) == 0
own, workers = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
print(own.ru_utime + own.ru_stime, workers.ru_utime + workers.ru_stime, 1024 * own.ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    files: int
    disk: int
    client: float  # seconds of CPU
    workers: float
    memory: float  # the client's most


def against_bare_processes(runs: int = 20_000, turns: int = 3) -> None:
    """Whole commands, so both pay for starting. The bare ones store nothing."""
    shares = []
    for _ in range(turns):
        began = time.perf_counter()
        pair = [subprocess.Popen([sys.executable, "-c", _BARE.format(k, runs)]) for k in (0, 1)]
        assert [process.wait() for process in pair] == [0, 0]
        bare = time.perf_counter() - began
        sweep = _sweep({"runs": runs, "model": {"threshold": 0.25}})
        shares.append(bare / sweep.seconds)
        print(f"  {runs:,} runs: bare {bare:.1f} s, sweep {sweep.seconds:.1f} s")
    low, middle, high = np.percentile(shares, [0, 50, 100])
    print(f"  {middle:.0%} of the bare speed ({low:.0%} to {high:.0%})")


def many_tiny_runs(runs: int = 1_000_000) -> None:
    cost = _sweep({"runs": runs, "steps": 10, "model": {"width": 4, "height": 2}})
    print(
        f"  {runs:,} runs: {cost.seconds:.0f} s, client {cost.memory / 1e6:.0f} MB, "
        f"{cost.files:,} files"
    )


def workers_a_client(runs: int = 150_000) -> None:
    """Two long runs show what the client pays just for starting, and for waiting that long."""
    _sweep({"runs": 2})  # compiles
    costs = {keep: _sweep({"runs": runs, "keep": keep}) for keep in ("states", "verdicts")}
    shortest = min(cost.seconds for cost in costs.values())
    start, trial = (_sweep({"runs": 2, "steps": steps}) for steps in (1, 2_000_000))
    steps = 2_000_000 * (shortest - start.seconds) / (trial.seconds - start.seconds)
    idle = _sweep({"runs": 2, "steps": int(steps)})
    print(f"  two long runs: {idle.seconds:.0f} s, client {idle.client:.2f} s of CPU")
    a_second = (idle.client - start.client) / (idle.seconds - start.seconds)
    for keep, cost in costs.items():
        net = cost.client - idle.client - a_second * (cost.seconds - idle.seconds)
        print(
            f"  {runs:,} runs, {keep}: {cost.seconds:.0f} s, {cost.disk / 1e6:,.0f} MB in "
            f"{cost.files:,} files; workers {cost.workers:.0f} s of CPU, client "
            f"{cost.client:.2f} s, or {net:.2f} s net: a ratio of {cost.workers / net:.0f}"
        )


def _sweep(spec: dict[str, Any]) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.yaml").write_text(json.dumps(spec))
        command = ["-c", _METERED, "sweep", "sweep.yaml", "--store", "s.zarr", "--workers", "2"]
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *command], cwd=folder, capture_output=True, text=True, check=True
        )
        seconds = time.perf_counter() - began
        sizes = [path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()]
    return Cost(seconds, len(sizes), sum(sizes), *map(float, done.stdout.split()[-3:]))
