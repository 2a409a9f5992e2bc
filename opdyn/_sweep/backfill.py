"""Adding to stored runs what a sweep now asks for: new or edited measures, or a dropped state."""

import functools
import logging

import numpy as np

from opdyn._model.point import Piece, Point
from opdyn._model.study import Study
from opdyn._rules.frozen import FrozenRule
from opdyn._store.log import ROWS_AT_A_TIME, Index
from opdyn._store.rows import DONE, Packer, has_state, point_spans, run_fields
from opdyn._store.schema import Samples, Values
from opdyn._store.store import Store, missing_rules, stored_point
from opdyn._store.view import run_name
from opdyn._store.writer import Writer
from opdyn._sweep.batch import Addition, IncompleteRun, Task, complete_runs, each_run
from opdyn._sweep.cost import expected_bytes, expected_seconds
from opdyn._sweep.dispatch import Crash, Finished, Workload
from opdyn._sweep.plan import BatchQueue

_log = logging.getLogger(__name__)
_SECONDS_TO_MEASURE = 5e-4  # a first guess, for a run whose state is stored
# Here states travel to the workers, through the scheduler, so batches should be that much smaller.
_BYTES_FACTOR = 8


class Backfill(Workload[list[Addition]]):
    """The stored runs that lack one of the study's measures, or a state that it wants kept.

    `errors` describes the runs that were left as they are, because they kill their worker.
    """

    def __init__(self, study: Study, store: Store, index: Index, writer: Writer) -> None:
        self._study, self._store, self._index, self._writer = study, store, index, writer
        self._schema = store.metadata.schema
        self._point_of = functools.cache(lambda key: stored_point(store, key, study.rules))
        self._study_keys = np.fromiter(study.points, np.int64)
        self._stateless_points = set[int]()
        self._with_workers: dict[tuple[int, int], IncompleteRun] = {}  # by key and replicate
        self.errors = list[str]()
        self.title = f"{store.path.name}, adding to stored runs"
        self.queue = BatchQueue(
            self._incomplete_runs(),
            self._guess_seconds,
            lambda point: _BYTES_FACTOR * expected_bytes(point),
        )

    def task(self, pieces: list[Piece]) -> Task[list[Addition]]:
        """Read these runs, keep them for `accept`, and return a task that completes them."""
        names = [(point.key, replicate) for point, replicate in each_run(pieces)]
        stored = dict(zip(names, self._read(pieces), strict=True))
        self._with_workers |= stored
        return functools.partial(complete_runs, stored)

    def accept(self, finished: list[Finished[list[Addition]]], crashes: list[Crash]) -> None:
        """Write the new measures and states to the store, and add the crashes to `errors`."""
        self.errors += map(self._describe, crashes)
        restored, any_restored = Packer(self._schema), False
        measured = list[tuple[np.void, Values, Samples]]()
        for pieces, additions in finished:
            runs = [self._with_workers.pop((point.key, k)) for point, k in each_run(pieces)]
            for run, (state, measures) in zip(runs, additions, strict=True):
                known = self._store.metadata.samples(run.row, run.values)
                samples = known | self._schema.as_samples({}, measures)
                if state is None:
                    measured.append((run.row, run.values, samples))
                else:
                    bits, values = self._schema.pack(state, samples)
                    restored.add_values(run_fields(run.row), bits, values, 0)
                    any_restored = True
        if measured:
            self._writer.replace_samples(measured)
        if any_restored:
            self._writer.append([restored.pack()])

    def _incomplete_runs(self) -> list[Piece]:
        """Return the runs that lack a measure or a wanted state, in the order of the log.

        If some have no state, warn, and note their points in `_stateless_points`.
        """
        study, store = self._study, self._store
        if not (study.shared.measures or (study.keeps_states and store.metadata.drops_states)):
            return []
        marks = [np.zeros(0, bool), *map(self._are_incomplete, self._index.blocks())]
        positions = np.sort(self._index.positions[np.concatenate(marks)])
        pieces, stateless = [], 0
        for start in range(0, len(positions), ROWS_AT_A_TIME):
            rows = store.log.take(positions[start : start + ROWS_AT_A_TIME])
            for key, span in point_spans(rows):
                pieces.append(Piece(self._point_of(key), rows["replicate"][span].copy()))
            stateless += int((~has_state(rows)).sum())
            self._stateless_points.update(rows["point"][~has_state(rows)].tolist())
        if stateless:
            _log.warning(
                f"{store.path}: kept only verdicts of {stateless:,} runs, "
                "so their states are computed again"
            )
        return pieces

    def _are_incomplete(self, rows: np.ndarray) -> np.ndarray:
        """Mark the runs that lack a measure or a wanted state, and can be given it."""
        has_measure, wanted = self._store.metadata.has_measure, self._study.shared.measures
        has_all = np.all([has_measure(rows, rule.name) for rule in wanted], axis=0)
        unmeasured = (rows["status"] == DONE) & ~has_all
        # A point that has left the sweep file may have taken its rules along.
        stateless = np.unique(rows["point"][unmeasured & ~has_state(rows)]).tolist()
        cannot_run = [key for key in stateless if missing_rules(self._point_of(key))]
        unmeasured &= has_state(rows) | ~np.isin(rows["point"], cannot_run)
        return unmeasured | self._want_their_states(rows)

    def _want_their_states(self, rows: np.ndarray) -> np.ndarray:
        """Mark the study's own runs whose state was dropped, if it now keeps states."""
        lack = (rows["status"] == DONE) & ~has_state(rows) & self._study.keeps_states
        if part := self._study.part:
            lack &= (part.start <= rows["replicate"]) & (rows["replicate"] < part.stop)
        return lack & np.isin(rows["point"], self._study_keys)

    def _guess_seconds(self, point: Point) -> float:
        """Guess one run's time: all of it if its point lacks states, or else only the measuring."""
        is_stateless = point.key in self._stateless_points
        return expected_seconds(point) if is_stateless else _SECONDS_TO_MEASURE

    def _read(self, pieces: list[Piece]) -> list[IncompleteRun]:
        """Read these runs from the store, each with what it should gain."""
        entries = [self._index.find(point.key, replicates) for point, replicates in pieces]
        rows = self._index.take(np.concatenate(entries))
        return [
            IncompleteRun(row, self._store.values(row), self._lacking_measures(row), wants_state)
            for row, wants_state in zip(rows, self._want_their_states(rows).tolist(), strict=True)
        ]

    def _lacking_measures(self, row: np.void) -> list[FrozenRule]:
        """Return the study's measures that a stored run lacks, or has from before an edit."""
        has_measure, wanted = self._store.metadata.has_measure, self._study.shared.measures
        return [rule for rule in wanted if not has_measure(row, rule.name)]

    def _describe(self, crash: Crash) -> str:
        """Drop a crashed run from `_with_workers`, and name it with what was computed for it."""
        run = self._with_workers.pop((crash.point.key, crash.replicate))
        causes = [f"measure {rule.name}" for rule in run.measures]
        causes += [] if has_state(run.row) else ["computing its state"]
        return f"run {run_name(run.row)}: {' or '.join(causes)} kills its worker{crash.cause}"
