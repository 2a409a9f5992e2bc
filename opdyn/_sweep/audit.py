"""An audit of a study's verdicts, on the same workers as a sweep. It stores nothing."""

import time
from typing import Any

from opdyn._cluster.pools import OpenPool
from opdyn._model.point import Point
from opdyn._model.study import Study
from opdyn._plan.cost import expected_seconds
from opdyn._simulation.audit import FACTOR, Audited, audit_run
from opdyn._simulation.run import check_runnable
from opdyn._sweep.interrupts import deferred_interrupts
from opdyn._sweep.parcels import Parcel, parcels, unwrap


def audit_study(study: Study, open_pool: OpenPool) -> list[dict[str, Any]]:
    grid = study.grid
    check_runnable(study.points.values())
    with (
        deferred_interrupts() as check_interrupt,
        open_pool() as (client, tend),
        parcels(client, study.graphs) as wrap,
    ):
        batches = {
            key: [
                client.submit(_audit_batch, wrap(point), replicates, pure=False)
                for replicates in _batches(point, study.runs[key])
            ]
            for key, point in study.points.items()
        }
        while not all(future.done() for futures in batches.values() for future in futures):
            check_interrupt()
            tend()
            time.sleep(0.5)
        audited = client.gather(batches)
    return [
        {"point": {n: cell.value(n) for n in grid.coupled + grid.axes}}
        | _tally([run for batch in audited[cell.key] for run in batch])
        for cell in grid.cells
    ]


def _batches(point: Point, runs: int) -> list[range]:
    size = max(1, int(1 / (FACTOR * expected_seconds(point))))  # about a second
    return [range(start, min(start + size, runs)) for start in range(0, runs, size)]


def _audit_batch(parcel: Parcel, replicates: range) -> list[Audited]:
    point = unwrap(parcel)
    return [audit_run(point, replicate) for replicate in replicates]


def _tally(runs: list[Audited]) -> dict[str, Any]:
    """A run at a fixed horizon promises nothing about later, so it is counted apart."""
    undecided = sum(run.verdict.kind == "undecided" for run in runs)
    early = {k: run for k, run in enumerate(runs) if run.ending not in ("limit", "horizon")}
    changes = [
        {"replicate": k, "step": run.step, "verdict": run.verdict.label, "later": run.later.label}
        for k, run in early.items()
        if run.later != run.verdict
    ]
    return {
        "runs": len(runs),
        "held": len(early) - len(changes),
        "changed": len(changes),
        "undecided": undecided,
        "horizon": len(runs) - len(early) - undecided,
        "unsettled": sum(not run.settled for run in early.values()),
        "changes": changes,
    }
