"""What a sweep costs beyond its runs."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

_BARE = (
    "import opdyn; m = opdyn.Model(threshold=0.25)\nfor r in range({}, {}, 2): opdyn.run(m, 0, r)"
)


def against_bare_processes(runs: int = 20_000, turns: int = 3) -> None:
    """Whole commands, so both pay for starting. The bare ones store nothing."""
    shares = []
    for _ in range(turns):
        began = time.perf_counter()
        pair = [subprocess.Popen([sys.executable, "-c", _BARE.format(k, runs)]) for k in (0, 1)]
        assert [process.wait() for process in pair] == [0, 0]
        bare = time.perf_counter() - began
        sweep = _sweep({"runs": runs, "model": {"threshold": 0.25}})
        shares.append(bare / sweep["seconds"])
        print(
            f"  {runs:,} runs: bare {bare:.1f} s, sweep {sweep['seconds']:.1f} s; client and "
            f"scheduler used {sweep['client_cpu']:.1f} s of CPU, "
            f"{sweep['starting_cpu']:.1f} s of it to start"
        )
    low, middle, high = np.percentile(shares, [0, 50, 100])
    print(f"  {middle:.0%} of the bare speed ({low:.0%} to {high:.0%})")


def many_tiny_runs() -> None:
    for runs in (100_000, 1_000_000):
        found = _sweep({"runs": runs, "steps": 10, "model": {"width": 4, "height": 2}})
        print(
            f"  {runs:>9,} runs: {found['seconds']:.0f} s, client {found['memory'] / 1e6:.0f} MB, "
            f"{found['files']:,} files"
        )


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
