"""Keeping workers fed. Only a few batches a worker exist at a time, however large the sweep."""

import contextlib
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from opdyn._cluster.pools import Pool
from opdyn._errors import RunError
from opdyn._plan.plan import Plan
from opdyn._spec.point import Piece
from opdyn._store.rows import Packed, merged
from opdyn._store.store import Store
from opdyn._store.writer import Writer
from opdyn._sweep.batch import Finished, compute_batch, failed_batch, left_over
from opdyn._sweep.parcels import Wrap, parcels
from opdyn._sweep.progress import Progress

_BATCHES_PER_SLOT = 2  # one running, one waiting
_SHORTEST, _LONGEST = 0.05, 2.0  # seconds of work in a batch; each costs the client a write
_PATIENCE = 0.2  # seconds to wait for a result before looking after the workers


def dispatch(
    plan: Plan, pool: Pool, store: Store, writer: Writer, check_interrupt: Callable[[], None]
) -> None:
    """Compute all that the plan wants, and store each batch as it arrives."""
    schema = store.catalogue.schema
    with (
        contextlib.closing(Progress(plan, store.path.name)) as progress,
        parcels(pool.client, plan.study.graphs) as wrap,
        contextlib.closing(_BatchesOut(plan, pool.client, lambda p: wrap((schema, p)))) as batches,
    ):
        slots, tended = 0, 0.0
        while plan.missing:
            check_interrupt()
            if not slots or time.monotonic() - tended > 1:
                pool.tend()
                slots, tended = batches.slots(), time.monotonic()
            batches.top_up(max(slots, 1))
            if arrived := batches.collect():
                batches.top_up(max(slots, 1))  # first, so that no worker waits for the disk
                writer.append(merged(arrived, schema), plan.progress())
            progress.show(slots)


class _BatchesOut:
    """The batches that are out with the workers."""

    def __init__(self, plan: Plan, client: Any, wrap: Wrap) -> None:
        self._plan, self._client, self._wrap = plan, client, wrap
        self._out: dict[Any, list[Piece]] = {}
        self._back: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def slots(self) -> int:
        with _scheduler_errors():
            return sum(self._client.nthreads().values())

    def top_up(self, slots: int) -> None:
        while len(self._out) < _BATCHES_PER_SLOT * slots:
            # Small at first, for early results, and at the end, so that all finish together.
            nearest_end = min(self._plan.pace.work_done + 1, self._plan.pace.work_left / 2)
            seconds = min(max(nearest_end / (2 * slots), _SHORTEST), _LONGEST)
            if not (pieces := self._plan.queue.take(seconds)):
                return
            arguments = self._wrap(pieces), 2 * seconds
            with _scheduler_errors():
                future = self._client.submit(
                    compute_batch, *arguments, key=f"runs-{uuid.uuid4().hex}"
                )
            self._out[future] = pieces
            future.add_done_callback(self._back.put)

    def collect(self) -> list[Packed]:
        futures = []
        with contextlib.suppress(queue.Empty):
            futures.append(self._back.get(timeout=_PATIENCE))
            while True:
                futures.append(self._back.get_nowait())
        arrived = []
        for future in futures:
            pieces = self._out.pop(future)
            if finished := self._result(future, pieces):
                self._plan.record(finished.runs.rows, finished.seconds)
                arrived.append(finished.runs)
            self._plan.queue.put_back(left_over(pieces, len(finished.runs.rows) if finished else 0))
            future.release()
        return arrived

    def close(self) -> None:
        for future in self._out:
            future.release()

    def _result(self, future: Any, pieces: list[Piece]) -> Finished | None:
        from distributed import KilledWorker

        if future.status == "error" and isinstance(future.exception(), KilledWorker):
            return failed_batch(pieces, "KilledWorker: too little memory or wall time for a run?")
        return result_of(future)


def result_of(future: Any) -> Any:
    """None if it was lost with its worker on the way here."""
    try:
        return future.result(timeout=30) if future.status != "lost" else None
    except TimeoutError:
        return None
    except RunError as error:
        raise RunError(str(error)) from None
    except Exception as error:
        raise RunError(
            f"a batch failed with {type(error).__name__}: {error}. Finished runs are kept; "
            "check that the scheduler is up, and that it and its workers have this opdyn"
        ) from error


@contextlib.contextmanager
def _scheduler_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(
            f"lost the scheduler ({error}). Finished runs are kept; run the same command again"
        ) from error
