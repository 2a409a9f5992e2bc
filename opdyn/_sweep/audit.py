"""Auditing a study: whether its verdicts still hold when the runs go on. Nothing is stored."""

import contextlib
import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from opdyn._errors import RunError
from opdyn._model.point import Piece
from opdyn._model.study import Study
from opdyn._simulation.run import check_runnable
from opdyn._simulation.stopping import AUDIT_FACTOR, Audited, audit_run
from opdyn._sweep.batch import Runs, Task, each_run
from opdyn._sweep.cost import expected_bytes, expected_seconds
from opdyn._sweep.dispatch import Crash, Dispatcher, Finished, Workload
from opdyn._sweep.plan import BatchQueue
from opdyn._sweep.pools import OpenPool


@dataclass(frozen=True)
class Change:
    """A run that stopped with one label, and had another when it went on."""

    replicate: int
    step: int
    verdict: str
    later: str


@dataclass(frozen=True)
class PointAudit:
    """How the verdicts of one point's runs fared."""

    point: dict[str, object]  # the values of the parameters that vary
    runs: int
    held: int
    changed: int
    undecided: int
    horizon: int  # runs that ended at a horizon, which promises nothing about later
    unsettled: int  # of those that held or changed, the runs that were still not at rest
    changes: list[Change]

    def as_json(self) -> dict[str, Any]:
        """Return the fields as the command prints them under --json."""
        return dataclasses.asdict(self)


def audit_points(study: Study, open_pool: OpenPool) -> list[PointAudit]:
    """Compute a study's runs, and count for each point the verdicts that change as they go on.

    A run goes on to at least `AUDIT_FACTOR` times its steps, unless a limit or horizon ended it.
    """
    check_runnable(study.points.values())
    workload = _Audit(study)
    with contextlib.closing(Dispatcher(open_pool)) as dispatcher:
        dispatcher.run(workload, study.graphs)
    return [
        _summarize(workload.varied[cell.key], workload.results[cell.key])
        for cell in study.grid.cells
    ]


class _Audit(Workload[list[Audited]]):
    """All runs of a study, to be audited. Its two mappings go by the point's key."""

    title = "audit"

    def __init__(self, study: Study) -> None:
        names = study.grid.coupled + study.grid.axes
        self.varied = {cell.key: {n: cell.value(n) for n in names} for cell in study.grid.cells}
        self.results: dict[int, dict[int, Audited]] = {key: {} for key in study.points}
        self.queue = BatchQueue(
            (Piece(point, np.arange(study.runs[key])) for key, point in study.points.items()),
            lambda point: AUDIT_FACTOR * expected_seconds(point),
            lambda point: expected_bytes(point, with_state=False),
        )

    def task(self, pieces: list[Piece]) -> Task[list[Audited]]:
        """Return the task that audits each run of a batch."""
        return _audit_runs

    def accept(self, finished: list[Finished[list[Audited]]], crashes: list[Crash]) -> None:
        """Keep each run's result. Raise RunError, which names it, if a run kills its worker."""
        if crashes:
            point, replicate, cause = crashes[0]
            where = "".join(f", {name} {value}" for name, value in self.varied[point.key].items())
            raise RunError(
                f"the run with replicate {replicate}{where} kills its worker{cause}; "
                "give the workers more memory or wall time, or leave that point out"
            )
        for pieces, audited in finished:
            for (point, replicate), run in zip(each_run(pieces), audited, strict=True):
                self.results[point.key][replicate] = run


def _audit_runs(runs: Runs) -> list[Audited]:
    """Audit the runs of a batch, on a worker."""
    return [audit_run(point, replicate) for point, replicate in runs]


def _summarize(varied: dict[str, object], runs: dict[int, Audited]) -> PointAudit:
    """Count how the audited runs of one point fared. They go by replicate."""
    undecided = sum(run.verdict.kind == "undecided" for run in runs.values())
    early = {k: runs[k] for k in sorted(runs) if runs[k].ending not in ("limit", "horizon")}
    changes = [
        Change(replicate, run.step, run.verdict.label, run.later.label)
        for replicate, run in early.items()
        if run.later != run.verdict
    ]
    return PointAudit(
        point=varied,
        runs=len(runs),
        held=len(early) - len(changes),
        changed=len(changes),
        undecided=undecided,
        horizon=len(runs) - len(early) - undecided,
        unsettled=sum(not run.settled for run in early.values()),
        changes=changes,
    )
