"""The time and disk space that a plan needs, from a few trial runs."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from opdyn._errors import InputError, RuleError
from opdyn._plan.cost import expected_bytes, expected_seconds, expected_steps
from opdyn._plan.plan import Plan
from opdyn._run.run import run_point
from opdyn._spec.point import Point
from opdyn._store.arrays import packed_size
from opdyn._store.schema import to_values

_TRIAL_SECONDS = 2.0
_TRIAL_POINTS = 12
_START_SECONDS = 3.0
_USUAL_PACKING = 0.35


def estimate(plan: Plan, workers: int) -> dict[str, Any]:
    """Trials at a spread of points correct the cost model for the rest."""
    pieces = list(plan.queue.pieces)
    spread = pieces[:: len(pieces) // _TRIAL_POINTS + 1]
    trials = {p.key: _trial(p, _TRIAL_SECONDS / len(spread)) for p, _ in spread}
    trials = {key: ratios for key, ratios in trials.items() if ratios}
    usual = np.median(list(trials.values()), axis=0) if trials else (1, _USUAL_PACKING)
    seconds = size = 0.0
    for point, replicates in pieces:
        slowness, packing = trials.get(point.key) or usual
        seconds += len(replicates) * expected_seconds(point) * slowness
        size += len(replicates) * expected_bytes(point, plan.study.keeps_states) * packing
    wall = _START_SECONDS + seconds / min(workers, plan.missing) if pieces else 0
    return {"seconds": round(wall), "core_seconds": round(seconds), "bytes": round(size)}


def _trial(point: Point, seconds: float) -> tuple[float, float] | None:
    """Real time and size, each over what was expected. None if a run would take too long."""
    expected = expected_seconds(point)
    if expected > 2 * seconds:
        return None
    limit = min(point.stop.limit(point.model), round(20 * expected_steps(point)))
    point = replace(point, stop=point.stop.with_limit(limit))
    try:
        run_point(point, 0)  # compiles
        began, results = time.perf_counter(), list[Any]()
        while time.perf_counter() - began < seconds and len(results) < 100:
            results.append(run_point(point, len(results)))
    except (InputError, RuleError):
        return None
    each = (time.perf_counter() - began) / len(results)
    values = [to_values(result.state) | dict(result.series) for result in results]
    size = sum(packed_size(np.concatenate([v[name] for v in values])) for name in values[0])
    return each / expected, (size / len(results) + 20) / expected_bytes(point)
