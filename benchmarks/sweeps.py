"""What a sweep costs beyond its runs."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

import opdyn
from opdyn._models.starts import begin
from opdyn._simulate.stopping import run_to_stop
from opdyn._spec.model import PAPER_PARAMETERS
from opdyn._spec.point import Point
from opdyn._spec.stop import Stop

_BARE = (
    "import opdyn; m = opdyn.Model(threshold=0.25)\nfor r in range({}, {}, 2): opdyn.run(m, 0, r)"
)


def against_bare_processes(runs: int = 3000, turns: int = 1) -> None:
    """Whole commands, so both pay for starting. The bare ones store nothing."""
    for _ in range(turns):
        began = time.perf_counter()
        pair = [subprocess.Popen([sys.executable, "-c", _BARE.format(k, runs)]) for k in (0, 1)]
        assert [process.wait() for process in pair] == [0, 0]
        bare = time.perf_counter() - began
        sweep = _sweep({"runs": runs, "model": {"threshold": 0.25}})
        print(
            f"  {runs:,} runs: bare {bare:.1f} s, sweep {sweep['seconds']:.1f} s, "
            f"{bare / sweep['seconds']:.0%} of the speed; client and scheduler used "
            f"{sweep['client_cpu']:.1f} s of CPU, {sweep['starting_cpu']:.1f} s of it to start"
        )


def many_tiny_runs() -> None:
    for runs in (100_000, 1_000_000):
        found = _sweep({"runs": runs, "steps": 10, "model": {"width": 4, "height": 2}})
        print(
            f"  {runs:>9,} runs: {found['seconds']:.0f} s, client {found['memory'] / 1e6:.0f} MB, "
            f"{found['files']:,} files"
        )


def core_time(counts: Path) -> None:
    """Time a few runs at each point of a finished workflow, and scale up to its steps."""
    seconds: Counter[str] = Counter()
    for (sweep, _), rows in pd.read_csv(counts).groupby(["sweep", "point"]):
        model = opdyn.Model(**rows.iloc[0][[*PAPER_PARAMETERS, "interaction"]].to_dict())
        steps, runs = rows["steps"].sum(), rows["count"].sum()
        kernel, whole, taken = _timed_runs(Point(model, stop=Stop(max_steps=int(steps // runs))))
        seconds["kernel"] += kernel * steps / taken
        seconds["classifying and starting runs"] += (whole - kernel) * steps / taken
        seconds[f"all of {sweep}"] += whole * steps / taken
    for name, total in seconds.most_common():
        print(f"  {name:<32}{total:8.0f} core seconds")


def _timed_runs(point: Point) -> tuple[float, float, int]:
    """Seconds in the kernel, seconds in all, and steps."""
    opdyn.run(point.model, steps=1)
    kernel, steps, began = 0.0, 0, time.perf_counter()

    def advance(step: int) -> None:
        nonlocal kernel
        kernel -= time.perf_counter()
        simulation.advance_to(step)
        kernel += time.perf_counter()

    while time.perf_counter() - began < 0.1:
        simulation = begin(point, steps)
        run_to_stop(simulation, point.stop, advance)
        simulation.state()
        steps += simulation.step
    return kernel, time.perf_counter() - began, steps


def _sweep(spec: dict[str, Any]) -> dict[str, float]:
    found = {"memory": 0.0}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.yaml").write_text(json.dumps(spec))
        command = ["-m", "opdyn", "sweep", "sweep.yaml", "--store", "s.zarr", "--workers", "2"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        began, client = (
            time.perf_counter(),
            psutil.Popen([sys.executable, *command], cwd=folder, **quiet),
        )
        while client.poll() is None:
            with contextlib.suppress(psutil.Error):
                found["memory"] = max(found["memory"], client.memory_info().rss)
                found["client_cpu"] = sum(client.cpu_times()[:2])
                if not Path(folder, "s.zarr/x").exists():
                    found["starting_cpu"] = found["client_cpu"]
            time.sleep(0.05)
        assert client.returncode == 0
        found["seconds"] = time.perf_counter() - began
        return found | {"files": sum(path.is_file() for path in Path(folder, "s.zarr").rglob("*"))}
