"""Dask loads this into each worker. It adds up the CPU time of each part of a run."""

import json
import os
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from opdyn._simulation import run
from opdyn._simulation.simulation import Simulation
from opdyn._store.rows import Packer

_seconds: Counter[str] = Counter()


def dask_setup(_worker: object) -> None:
    for part, owner, names in (
        ("kernel", Simulation, ["advance_to"]),
        ("classifying", Simulation, ["classify", "prove"]),
        ("runs", run, ["run_point"]),
    ):
        for name in names:
            setattr(owner, name, _timed(part, getattr(owner, name)))
    pack = Packer.pack

    def report_and_pack(packer: Packer) -> Any:
        """After every batch, since a worker is killed without warning."""
        Path(f"worker-{os.getpid()}.seconds").write_text(json.dumps(_seconds))
        return pack(packer)

    Packer.pack = report_and_pack


def _timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        began = time.thread_time()
        result = function(*arguments)
        _seconds[part] += time.thread_time() - began
        return result

    return timed
