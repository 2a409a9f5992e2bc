"""Keeping workers fed. Only a few batches a worker exist at a time, however large the sweep."""

import asyncio
import concurrent.futures
import contextlib
import queue
import time
import uuid
from collections.abc import Callable
from typing import Any

from opdyn._cluster.pools import Pool
from opdyn._cluster.roster import Roster, scheduler_errors
from opdyn._errors import RunError
from opdyn._plan.plan import Plan
from opdyn._store.packing import Packed
from opdyn._store.store import Store
from opdyn._store.writer import Writer
from opdyn._sweep.batch import Finished, compute_batch, failed_batch, left_over
from opdyn._sweep.parcels import Wrap, parcels
from opdyn._sweep.progress import Progress
from opdyn._sweep.suspects import Batch, Suspects

_BATCHES_PER_SLOT = 2  # one running, one waiting
_SHORTEST, _LONGEST = 0.05, 10.0  # seconds of work in a batch; an interruption loses that much
_BATCHES_A_SECOND = 50  # the most that one client should have to take in
_BYTES_A_COMMIT = 64 << 20
_PATIENCE = 0.2  # seconds to wait for a result before looking after the workers
_LONGEST_FETCH = 30  # seconds
_TEND_EVERY = 1  # second
_LOSSES_A_WORKER = 10  # batches lost in a row; more than it takes to find one run that kills


def dispatch(
    plan: Plan, pool: Pool, store: Store, writer: Writer, check_interrupt: Callable[[], None]
) -> None:
    """Compute all that the plan wants, and store each batch as it arrives."""
    shared = store.catalogue.schema, plan.study.keeps_states
    with (
        contextlib.closing(Progress(plan, store.path.name)) as progress,
        parcels(pool.client, plan.study.graphs) as wrap,
        contextlib.closing(_BatchesOut(plan, pool, lambda p: wrap((*shared, p)))) as batches,
    ):
        tended = 0.0
        while plan.missing:
            check_interrupt()
            if not batches.roster.slots or time.monotonic() - tended > _TEND_EVERY:
                batches.tend()
                tended = time.monotonic()
            batches.top_up()
            if arrived := batches.collect():
                try:
                    batches.top_up()  # first, so that no worker waits for the disk
                finally:
                    writer.append(arrived, progress=plan.progress())
            progress.show(batches.roster.slots)


class _BatchesOut:
    """The batches that are out with the workers."""

    def __init__(self, plan: Plan, pool: Pool, wrap: Wrap) -> None:
        self._plan, self._pool, self._wrap = plan, pool, wrap
        self.roster, self._suspects = Roster(pool.client), Suspects(plan.queue)
        self._out: dict[Any, Batch] = {}
        self._back: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._on_trial = False  # whether those that are out are suspects
        self._losses = 0  # since a batch last finished
        self._cause: str | None = None  # of the last worker's death

    def tend(self) -> None:
        self._cause = self._pool.tend()
        if self._losses > _LOSSES_A_WORKER * self.roster.most:
            raise RunError(
                f"workers keep dying{self._because()}, and no run finishes. Finished runs are "
                "kept; give the workers more memory or wall time, or leave out the largest points"
            )
        self.roster.refresh()
        with scheduler_errors():
            held = self._pool.client.processing(self.roster.stalled) if self.roster.stalled else {}
        stuck = {key for keys in held.values() for key in keys}
        for future, batch in list(self._out.items()):
            if future.key in stuck or batch.worker in self.roster.stalled:
                self._put_back(self._out.pop(future), 0)
                future.release()
            elif batch.worker and batch.worker not in self.roster.present:
                self._back.put(future)  # Dask would wait for that worker to return

    def top_up(self) -> None:
        """Suspects go last, and never with other batches, which Dask might queue behind them."""
        if not (self._on_trial and self._out):
            self._send_batches(max(self.roster.slots, 1))
            self._on_trial = not self._out
        if self._on_trial and self._suspects.waiting:
            self._send_suspects()

    def collect(self) -> list[Packed]:
        arrived = list[Packed]()
        with contextlib.suppress(queue.Empty):
            future = self._back.get(timeout=_PATIENCE)
            while True:
                if (batch := self._out.pop(future, None)) and (done := self._settle(future, batch)):
                    self._plan.record(done.runs.rows, done.seconds)
                    arrived.append(done.runs)
                future.release()
                if sum(runs.size for runs in arrived) > _BYTES_A_COMMIT:
                    break
                future = self._back.get_nowait()
        return arrived

    def close(self) -> None:
        for future in self._out:
            future.release()

    def _send_batches(self, slots: int) -> None:
        while len(self._out) < _BATCHES_PER_SLOT * slots:
            seconds = self._batch_seconds(slots)
            if not (pieces := self._plan.queue.take(seconds)):
                return
            self._send(Batch(pieces), seconds)

    def _batch_seconds(self, slots: int) -> float:
        """Short at first, for early results, and at the end, so that all finish together."""
        spent, left = self._plan.pace.seconds_spent, self._plan.pace.seconds_left
        seconds = min(spent + 1, left / 2) / (2 * slots)
        # Not so short that they swamp the client, unless some workers would get none.
        shortest = min(slots / _BATCHES_A_SECOND, (spent + left) / (2 * slots))
        return min(max(seconds, shortest, _SHORTEST), _LONGEST)

    def _send_suspects(self) -> None:
        self.roster.refresh()  # or a run could be blamed for a worker that was dead already
        for worker in self.roster.threads.keys() - {batch.worker for batch in self._out.values()}:
            if self._suspects.waiting:
                self._send(self._suspects.waiting.popleft()._replace(worker=worker), _LONGEST)

    def _send(self, batch: Batch, seconds: float) -> None:
        arguments = self._wrap(batch.pieces), 2 * seconds
        with scheduler_errors():
            future = self._pool.client.submit(
                compute_batch, *arguments, key=f"runs-{uuid.uuid4().hex}", workers=batch.worker
            )
        self._out[future] = batch
        future.add_done_callback(self._back.put)

    def _settle(self, future: Any, batch: Batch) -> Finished | None:
        """Returns the runs that are over. The others wait for another turn."""
        if _died_with_its_worker(future, batch):
            self._losses += 1
            error = f"KilledWorker{self._because()}: too little memory or wall time for this run?"
            return failed_batch(batch.pieces, error) if self._suspects.convicts(batch) else None
        if finished := result_of(future):
            self._losses = 0
        self._put_back(batch, len(finished.runs.rows) if finished else 0)
        return finished

    def _put_back(self, batch: Batch, done: int) -> None:
        rest = left_over(batch.pieces, done)
        if batch.worker is None:
            self._plan.queue.put_back(rest)
        elif rest:
            self._suspects.waiting.append(batch._replace(pieces=rest))

    def _because(self) -> str:
        return f" ({self._cause})" if self._cause else ""


def _died_with_its_worker(future: Any, batch: Batch) -> bool:
    from distributed import KilledWorker

    if future.status == "error":
        return isinstance(future.exception(), KilledWorker)
    return batch.worker is not None and future.status == "pending"


def result_of(future: Any) -> Any:
    """None if it was lost with its worker on the way here."""
    try:
        return _fetch(future)
    except RunError as error:
        raise RunError(str(error)) from None
    except Exception as error:
        raise RunError(
            f"a batch failed with {type(error).__name__}: {error}. Finished runs are kept; "
            "check that the scheduler is up, and that it and its workers have this opdyn"
        ) from error


def _fetch(future: Any) -> Any:
    """`future.result` would wait for a lost result to be computed again, with no worker left."""

    async def result() -> Any:
        return await future

    fetching = asyncio.run_coroutine_threadsafe(result(), future.client.loop.asyncio_loop)
    deadline = time.monotonic() + _LONGEST_FETCH
    while future.status not in ("lost", "pending") and time.monotonic() < deadline:
        if concurrent.futures.wait([fetching], _PATIENCE).done:
            return fetching.result()
    fetching.cancel()
    return None
