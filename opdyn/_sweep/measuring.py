"""Adding a measure to runs that are stored already. Nothing is simulated."""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from opdyn._cluster.pools import Pool
from opdyn._rules.frozen import FrozenRule
from opdyn._spec.point import Point
from opdyn._store.rows import DONE
from opdyn._store.store import Store
from opdyn._store.writer import Writer
from opdyn._sweep.batch import measure_batch
from opdyn._sweep.dispatch import result_of
from opdyn._sweep.parcels import parcels

_AGENTS_A_BATCH, _RUNS_A_BATCH = 200_000, 200
_BATCHES_PER_SLOT = 2


def unmeasured(store: Store, rows: np.ndarray, measures: tuple[FrozenRule, ...]) -> np.ndarray:
    """The rows that lack some of these, in the order in which their states lie."""
    wanted = sum(store.catalogue.schema.measure_bit(rule.name) for rule in measures)
    lacking = rows[(rows["status"] == DONE) & (rows["columns"] & wanted != wanted)]
    return lacking[np.argsort(lacking["first_agent"])]


def add_measures(
    store: Store,
    rows: np.ndarray,
    measures: tuple[FrozenRule, ...],
    pool: Pool,
    writer: Writer,
    check_interrupt: Callable[[], None],
) -> None:
    if not len(rows):
        return
    schema, cells = store.catalogue.schema, {cell.key: cell for cell in store.catalogue.grid.cells}
    point_of = functools.cache(
        lambda key: Point(store.model(cells[key]), store.catalogue.shared.seed)
    )

    def lacking(row: np.void) -> list[FrozenRule]:
        return [rule for rule in measures if not row["columns"] & schema.measure_bit(rule.name)]

    waiting, out = deque(_batches(rows)), deque[tuple[Any, np.ndarray, list[Any]]]()
    with parcels(pool.client, map(store.network, store.catalogue.networks)) as wrap:
        while waiting or out:
            check_interrupt()
            pool.tend()
            room = _BATCHES_PER_SLOT * max(1, sum(pool.client.nthreads().values()))
            while waiting and len(out) < room:
                batch = waiting.popleft()
                values = [store.values(row) for row in batch]
                runs = [
                    (point_of(row["point"]), int(row["replicate"]), own, lacking(row))
                    for row, own in zip(batch, values, strict=True)
                ]
                out.append(
                    (pool.client.submit(measure_batch, wrap(runs), pure=False), batch, values)
                )
            if not out[0][0].done():
                time.sleep(0.02)
            while out and out[0][0].done():
                future, batch, values = out.popleft()
                if (measured := result_of(future)) is None:
                    waiting.append(batch)
                else:
                    writer.add_measures(batch, values, measured)


def _batches(rows: np.ndarray) -> Iterator[np.ndarray]:
    share = np.cumsum(np.maximum(rows["agents"], _AGENTS_A_BATCH // _RUNS_A_BATCH))
    yield from np.split(rows, 1 + np.flatnonzero(np.diff((share - 1) // _AGENTS_A_BATCH)))
