"""Giving stored runs what a sweep now asks for: more measures, or a state that was dropped."""

import functools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from opdyn._cluster.pools import Pool
from opdyn._model.study import Study
from opdyn._plan.cost import expected_bytes, expected_seconds
from opdyn._store.index import Index
from opdyn._store.packing import Packer
from opdyn._store.points import point_of, rules_lacking
from opdyn._store.rows import DONE, first_fields, has_state
from opdyn._store.runlog import ROWS_AT_A_TIME
from opdyn._store.schema import Values
from opdyn._store.store import Store
from opdyn._store.writer import Writer
from opdyn._sweep.batch import Amended, Amendment, amend_batch
from opdyn._sweep.dispatch import result_of
from opdyn._sweep.parcels import parcels

_log = logging.getLogger(__name__)
_BYTES_A_BATCH, _RUNS_A_BATCH, _SECONDS_A_BATCH = 4 << 20, 500, 2.0
_BATCHES_PER_SLOT = 2


class Amendments:
    def __init__(self, store: Store, index: Index, study: Study) -> None:
        self._store, self._study, self._schema = store, study, store.catalogue.schema
        self._point_of = functools.cache(lambda key: point_of(store, key, study.rules))
        self._keys = np.fromiter(study.points, np.int64)
        due, self.recomputed = [np.zeros(0, np.uint32)], 0
        if study.shared.measures or (study.keeps_states and store.catalogue.drops_states):
            for k, rows in enumerate(index.blocks()):
                chosen = self._are_due(rows)
                due.append(index.positions[k * ROWS_AT_A_TIME :][: len(rows)][chosen])
                self.recomputed += int((chosen & ~has_state(rows)).sum())
        self._positions = np.sort(np.concatenate(due))  # so that states are read in their order

    def __len__(self) -> int:
        return len(self._positions)

    def make(self, pool: Pool, writer: Writer, check_interrupt: Callable[[], None]) -> None:
        if not len(self):
            return
        store, batches = self._store, self._batches()
        if self.recomputed:
            _log.warning(
                f"{store.path}: kept only verdicts of {self.recomputed:,} runs, "
                "so their states are computed again"
            )
        waiting, out = deque([next(batches)]), deque[tuple[Any, list[Amendment]]]()
        with parcels(pool.client, map(store.network, store.catalogue.networks)) as wrap:
            while waiting or out:
                check_interrupt()
                pool.tend()
                room = _BATCHES_PER_SLOT * max(1, sum(pool.client.nthreads().values()))
                while waiting and len(out) < room:
                    batch = waiting.popleft()
                    out.append((pool.client.submit(amend_batch, wrap(batch), pure=False), batch))
                    waiting += filter(None, [next(batches, None)])
                if not out[0][0].done():
                    time.sleep(0.02)
                while out and out[0][0].done():
                    future, batch = out.popleft()
                    if (amended := result_of(future)) is None:
                        waiting.append(batch)
                    else:
                        self._write(batch, amended, writer)

    def _are_due(self, rows: np.ndarray) -> np.ndarray:
        wanted = sum(self._schema.measure_bit(rule.name) for rule in self._study.shared.measures)
        due = (rows["status"] == DONE) & (rows["columns"] & wanted != wanted)
        # A point that has left the sweep file may have taken its rules along.
        dropped = np.unique(rows["point"][due & ~has_state(rows)]).tolist()
        stranded = [key for key in dropped if rules_lacking(self._point_of(key))]
        due &= has_state(rows) | ~np.isin(rows["point"], stranded)
        return due | self._want_their_states(rows)

    def _want_their_states(self, rows: np.ndarray) -> np.ndarray:
        lack = (rows["status"] == DONE) & ~has_state(rows) & self._study.keeps_states
        if part := self._study.part:
            lack &= (part.start <= rows["replicate"]) & (rows["replicate"] < part.stop)
        return lack & np.isin(rows["point"], self._keys)

    def _batches(self) -> Iterator[list[Amendment]]:
        batch, share = list[Amendment](), 0.0
        for start in range(0, len(self), ROWS_AT_A_TIME):
            rows = self._store.log.take(self._positions[start : start + ROWS_AT_A_TIME])
            for row, keep in zip(rows, self._want_their_states(rows).tolist(), strict=True):
                batch.append(one := self._amendment(row, keep))
                seconds = 0 if has_state(row) else expected_seconds(one.point)
                size = expected_bytes(one.point)
                share += max(1 / _RUNS_A_BATCH, size / _BYTES_A_BATCH, seconds / _SECONDS_A_BATCH)
                if share >= 1:
                    yield batch
                    batch, share = [], 0
        if batch:
            yield batch

    def _amendment(self, row: np.void, keep_state: bool) -> Amendment:
        bit, measures = self._schema.measure_bit, self._study.shared.measures
        lacking = [rule for rule in measures if not row["columns"] & bit(rule.name)]
        point = self._point_of(int(row["point"]))
        return Amendment(point, row, self._store.values(row), lacking, keep_state)

    def _write(self, batch: list[Amendment], amended: list[Amended], writer: Writer) -> None:
        restored, others = Packer(self._schema), list[tuple[np.void, Values, dict[str, float]]]()
        for old, (state, measures) in zip(batch, amended, strict=True):
            if state is None:
                others.append((old.row, old.values, measures))
            else:
                series, known = self._schema.unpack(int(old.row["columns"]), old.values)
                bits, values = self._schema.pack(state, series, known | measures)
                restored.add_values(first_fields(old.row), bits, values, 0)
        if others:
            writer.add_measures(others)
        if len(others) < len(batch):
            writer.append([restored.pack()])
