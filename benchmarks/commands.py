"""How soon quick commands answer."""

import subprocess
import sys
import tempfile
import time

import numpy as np

import opdyn


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        opdyn.sweep({"runs": 10}, f"{folder}/runs.zarr")
        for arguments in (["--help"], ["status", f"{folder}/runs.zarr"], ["run"]):
            low, middle, high = np.percentile(
                [_seconds(arguments) for _ in range(6)][1:], [0, 50, 100]
            )
            print(f"  opdyn {arguments[0]:<8}{middle:.2f} s ({low:.2f} to {high:.2f})")


def _seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "opdyn", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began
