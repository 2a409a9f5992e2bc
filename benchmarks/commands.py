"""How soon quick commands answer, and how well a dry run foresees a sweep."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import opdyn

_LINE = {"opinions": "line", "threshold": 0.2}
_SWEEPS = {
    "the paper's model": {"runs": 6000},
    "twelve thresholds": {"runs": 50, "vary": {"threshold": [k / 25 for k in range(1, 13)]}},
    "three heights": {"runs": 30, "vary": {"height": [10, 50, 100]}},
    "noise": {"runs": 1000, "model": {"noise": 0.001}},
    "radius 1": {"runs": 300, "model": {"radius": 1}},
    "acquaintances": {"runs": 200, "model": {"acquaintances": {"degree": 4}}},
    "HK": {"runs": 8000, "model": {"network": "complete", **_LINE}},
    "Deffuant, scale-free": {
        "runs": 1000,
        "model": {"network": "scale_free", "schedule": "pairwise", **_LINE},
    },
}


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        print(f"  the first opdyn run, which compiles: {_seconds(['run']):.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        opdyn.sweep({"runs": 10}, f"{folder}/runs.zarr")
        for arguments in (["--help"], ["status", f"{folder}/runs.zarr"], ["run"]):
            low, middle, high = np.percentile(
                [_seconds(arguments) for _ in range(6)][1:], [0, 50, 100]
            )
            print(f"  opdyn {arguments[0]:<8}{middle:.2f} s ({low:.2f} to {high:.2f})")


def forecasts() -> None:
    for name, spec in _SWEEPS.items():
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "sweep.yaml")).write_text(json.dumps(spec))
            sweep = ["sweep", str(file), "--store", f"{folder}/runs.zarr", "--workers", "2"]
            foreseen = json.loads(_opdyn([*sweep, "--dry-run", "--json"]))["seconds"]
            taken = _seconds(sweep)
        print(f"  {name:<22}{foreseen:4} s foreseen{taken:6.1f} s taken{foreseen / taken:6.2f} x")


def _seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    _opdyn(arguments)
    return time.perf_counter() - began


def _opdyn(arguments: list[str]) -> bytes:
    command = [sys.executable, "-m", "opdyn", *arguments]
    return subprocess.run(command, check=True, capture_output=True).stdout
