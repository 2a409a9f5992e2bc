"""The one loop that sends batches of runs to Dask, and takes in their results.

Computing runs, adding measures, auditing and trying out rules are each a `Workload` for this loop,
so all of them survive lost workers. Only a few batches a worker exist at a time, however large the
sweep.
"""

import abc
import asyncio
import contextlib
import math
import queue
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

from opdyn._errors import InputError, RunError
from opdyn._model.graph import Graph
from opdyn._model.point import Piece, Point
from opdyn._sweep.batch import BatchResult, T, Task, each_run, run_batch, serialize
from opdyn._sweep.plan import BatchQueue, count_runs, split_runs
from opdyn._sweep.pools import OpenPool, Pool, WorkerStatus, scheduler_errors
from opdyn._sweep.progress import Progress, duration

if TYPE_CHECKING:
    from distributed import Client, Future

_BATCHES_PER_THREAD = 2  # one running, one waiting
_SHORTEST_BATCH, _LONGEST_BATCH = 0.05, 10.0  # seconds; an interruption loses that much
_BATCHES_A_SECOND = 50  # the most that one client should have to take in
_BYTES_AT_A_TIME = 192 << 20  # of results; they arrive compressed to about a third
_POLL_SECONDS = 0.2  # to wait for a result before looking after the workers
_SUPERVISE_EVERY = 1  # second
_LONGEST_FETCH, _LONGEST_CLEAN_UP = 30, 2  # seconds
_USUAL_START = 10  # seconds, after which the user is told that there are no workers
_LOSSES_A_WORKER = 10  # batches lost in a row; more than it takes to find one run that kills
_PARTS_OF_A_LOST_BATCH = 8  # a batch of thousands comes down to one run in four deaths
_DEATHS_TO_BLAME = 2  # the first may have been a job's wall time


class Finished(NamedTuple, Generic[T]):
    """Runs that a worker has done, and what the task returned for them."""

    pieces: list[Piece]
    value: T


class Crash(NamedTuple):
    """A run that kills its worker."""

    point: Point
    replicate: int
    cause: str  # like " (signal 9, Killed)", or empty if it is not known


class Workload(abc.ABC, Generic[T]):
    """Something to do for many runs on the workers, and what to do with the results."""

    title: str  # for the line of progress
    queue: BatchQueue
    quiet_seconds: float = 5  # before any progress is shown
    bisects_crashes = True  # if not, all runs of a lost batch count as crashes

    @abc.abstractmethod
    def task(self, pieces: list[Piece]) -> Task[T]:
        """Return the picklable function that a worker should call with the runs of this batch."""

    @abc.abstractmethod
    def accept(self, finished: list[Finished[T]], crashes: list[Crash]) -> None:
        """Take in all that has arrived since the last call. This may add runs to the queue."""


class Dispatcher:
    """Runs workloads on one pool, whose workers start only when there is something to do."""

    def __init__(self, open_pool: OpenPool) -> None:
        self._open_pool, self._to_close = open_pool, contextlib.ExitStack()
        self._pool: Pool | None = None

    def run(self, workload: Workload[Any], graphs: Iterable[Graph]) -> None:
        """Work until the workload's queue is empty. `graphs` are the networks that it uses.

        The first call with work starts the pool, and defers Ctrl-C. Both last until `close`.
        """
        if not workload.queue.runs_left:
            return
        if self._pool is None:
            self._interrupted = self._to_close.enter_context(_deferred_interrupts())
            self._pool = self._to_close.enter_context(self._open_pool())
        with _broadcast(self._pool.client, graphs) as plugin:
            _DispatchLoop(workload, self._pool, plugin, self._interrupted).run()

    def close(self) -> None:
        """End the pool, if it was started, and raise KeyboardInterrupt if a Ctrl-C was deferred."""
        self._pool = None
        self._to_close.close()


class _Batch(NamedTuple):
    """Runs that go to a worker together."""

    pieces: list[Piece]
    worker: str | None = None  # for runs that were lost before, the worker that they have alone
    deaths: int = 0  # of workers that had only this one run


class _DispatchLoop(Generic[T]):
    """One workload on its way through a pool, with the batches that the workers now have."""

    def __init__(
        self, workload: Workload[T], pool: Pool, plugin: str, interrupted: threading.Event
    ) -> None:
        self._workload, self._queue, self._pool = workload, workload.queue, pool
        self._plugin, self._interrupted = plugin, interrupted
        self._workers, self._bisector = WorkerStatus(pool.client), _CrashBisector(workload.queue)
        self._submitted: dict[Future, _Batch] = {}
        self._returned: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._is_bisecting = False  # whether the submitted batches are parts of lost ones
        self._losses = 0  # since a batch last finished
        self._cause = ""  # of the last worker's death, as `Crash` has it

    def run(self) -> None:
        """Keep the workers busy, and hand their results to the workload, until no run is left."""
        began = supervised = time.monotonic()
        progress = Progress(self._workload.quiet_seconds)
        try:
            while self._queue.runs_left:
                if self._interrupted.is_set():
                    raise KeyboardInterrupt
                if not self._workers.threads or time.monotonic() - supervised > _SUPERVISE_EVERY:
                    self._supervise()
                    supervised = time.monotonic()
                self._submit_more()
                finished, crashes = self._collect()
                if finished or crashes:
                    try:
                        self._submit_more()  # first, so that no worker waits for the disk
                    finally:
                        self._workload.accept(finished, crashes)
                progress.show(self._queue.fraction_done, self._describe(time.monotonic() - began))
        finally:
            progress.close()
            for future in self._submitted:
                future.release()

    def _describe(self, elapsed: float) -> str:
        """Return the line of progress: the runs done, and the time left."""
        done, left, threads = self._queue.runs_done, self._queue.runs_left, self._workers.threads
        if not threads and elapsed > _USUAL_START:
            outlook = "waiting for workers"
        elif self._queue.is_timed:
            outlook = (
                f"about {duration(self._queue.seconds_left / max(1, min(threads, left)))} left"
            )
        else:
            outlook = "starting"
        return f"{self._workload.title}: {done:,} of {done + left:,} runs, {outlook}"

    def _supervise(self) -> None:
        """Replace lost workers, and take back the batches of those that are stalled or gone.

        Raise RunError once more than `_LOSSES_A_WORKER` batches a worker are lost in a row.
        """
        if cause := self._pool.supervise():
            self._cause = f" ({cause})"
        if self._losses > _LOSSES_A_WORKER * self._workers.most_present:
            raise RunError(
                f"workers keep dying{self._cause}, and no run finishes in {self._workload.title}. "
                "Finished runs are kept; give the workers more memory or wall time, or leave out "
                "the largest points"
            )
        self._workers.refresh()
        stuck = self._workers.stalled_tasks()
        for future, batch in list(self._submitted.items()):
            if future.key in stuck or batch.worker in self._workers.stalled:
                self._put_back(self._submitted.pop(future))
                future.release()
            elif batch.worker and batch.worker not in self._workers.present:
                self._returned.put(future)  # Dask would wait for that worker to return

    def _submit_more(self) -> None:
        """Submit new batches, up to `_BATCHES_PER_THREAD` a thread, or else parts of lost ones.

        Lost runs go last, and never with other batches, which Dask might queue behind them.
        """
        if not (self._is_bisecting and self._submitted):
            self._submit_from_queue(max(self._workers.threads, 1))
            self._is_bisecting = not self._submitted
        if self._is_bisecting and self._bisector.waiting:
            self._submit_lost_runs()

    def _submit_from_queue(self, threads: int) -> None:
        """Submit new batches until each of the workers' threads has enough, or none is waiting."""
        while len(self._submitted) < _BATCHES_PER_THREAD * threads:
            seconds = _batch_seconds(self._queue.seconds_spent, self._queue.seconds_left, threads)
            if not (pieces := self._queue.take(seconds)):
                return
            self._submit(_Batch(pieces), seconds)

    def _submit_lost_runs(self) -> None:
        """Give each idle worker one part of a lost batch, so that its death points at that part."""
        self._workers.refresh()  # or a run could be blamed for a worker that was dead already
        for worker in self._workers.running - {batch.worker for batch in self._submitted.values()}:
            if self._bisector.waiting:
                batch = self._bisector.waiting.popleft()
                self._submit(batch._replace(worker=worker), _LONGEST_BATCH)

    def _submit(self, batch: _Batch, seconds: float) -> None:
        """Hand Dask a batch that should take this long. It is cut short after twice as long."""
        payload = serialize(self._workload.task(batch.pieces), batch.pieces, self._plugin)
        with scheduler_errors():
            future = self._pool.client.submit(
                run_batch,
                payload,
                2 * seconds,
                key=f"runs-{uuid.uuid4().hex}",
                workers=batch.worker,
            )
        self._submitted[future] = batch
        future.add_done_callback(self._returned.put)

    def _collect(self) -> tuple[list[Finished[T]], list[Crash]]:
        """Wait a moment for batches to return, and sort their runs into finished and crashed.

        Both kinds are marked done in the queue. Runs that are neither go back for another turn.
        """
        finished, crashes, size = list[Finished[T]](), list[Crash](), 0
        for future in self._returned_futures():
            batch = self._submitted.pop(future)
            if _died_with_its_worker(future, batch):
                crashes += self._handle_loss(batch)
            elif result := _fetch(future, self._interrupted):
                done, rest = split_runs(batch.pieces, result.done)
                self._queue.mark_done(done, result.timings)
                self._put_back(batch._replace(pieces=rest))
                finished.append(Finished(done, result.value))
                self._losses, size = 0, size + self._queue.bytes_of(done)
            else:
                self._put_back(batch)
            future.release()
            if size > _BYTES_AT_A_TIME:
                break
        return finished, crashes

    def _returned_futures(self) -> Iterator["Future"]:
        """Yield the submitted futures that have ended, after a short wait for the first."""
        with contextlib.suppress(queue.Empty):
            future = self._returned.get(timeout=_POLL_SECONDS)
            while True:
                if future in self._submitted:
                    yield future
                future = self._returned.get_nowait()

    def _handle_loss(self, lost: _Batch) -> list[Crash]:
        """Count a lost batch. Queue a retry, or mark its runs done and return their crashes."""
        self._losses += 1
        if self._workload.bisects_crashes and not self._bisector.is_to_blame(lost):
            self._bisector.retry(lost)
            return []
        self._queue.mark_done(lost.pieces, {})
        return [Crash(point, replicate, self._cause) for point, replicate in each_run(lost.pieces)]

    def _put_back(self, batch: _Batch) -> None:
        """Return runs that were not done to where they came from."""
        if batch.worker is None:
            self._queue.put_back(batch.pieces)
        elif batch.pieces:
            self._bisector.waiting.append(batch)


def _batch_seconds(spent: float, left: float, threads: int) -> float:
    """Choose the length of the next batch, from the seconds of work that are spent and left.

    Batches are short at first, for early results, and at the end, so that all finish together.
    """
    seconds = min(spent + 1, left / 2) / (2 * threads)
    # Not so short that they swamp the client, unless some workers would get none.
    shortest = min(threads / _BATCHES_A_SECOND, (spent + left) / (2 * threads))
    return min(max(seconds, shortest, _SHORTEST_BATCH), _LONGEST_BATCH)


class _CrashBisector:
    """Finds the run that kills its worker, where Dask blames all batches that the worker held.

    Lost batches wait here in ever smaller parts, until each part can have a worker alone.
    """

    def __init__(self, queue: BatchQueue) -> None:
        self._queue, self._lost_points = queue, set[int]()
        self.waiting = deque[_Batch]()

    def is_to_blame(self, lost: _Batch) -> bool:
        """Say whether a lost batch is one run that alone killed `_DEATHS_TO_BLAME` workers."""
        return self._was_alone(lost) and lost.deaths + 1 == _DEATHS_TO_BLAME

    def retry(self, lost: _Batch) -> None:
        """Split a lost batch into parts that wait for another try, or count a lone run's death.

        At a batch's first loss, its points also move to the back of the workload's queue.
        """
        if self._was_alone(lost):
            self.waiting.append(_Batch(lost.pieces, deaths=lost.deaths + 1))
            return
        if lost.worker is None:
            # Other points go first, so that they are done even if the sweep must stop.
            self._lost_points |= {piece.point.key for piece in lost.pieces}
            self._queue.postpone(self._lost_points)
        rest, size = lost.pieces, math.ceil(count_runs(lost.pieces) / _PARTS_OF_A_LOST_BATCH)
        while rest:
            part, rest = split_runs(rest, size)
            self.waiting.append(_Batch(part))

    @staticmethod
    def _was_alone(lost: _Batch) -> bool:
        """Say whether a lost batch was one run, on a worker that had nothing else."""
        return lost.worker is not None and count_runs(lost.pieces) == 1


def _died_with_its_worker(future: "Future", batch: _Batch) -> bool:
    """Say whether a batch that came back was lost to the death of a worker."""
    from distributed import KilledWorker

    if future.status == "error":
        return isinstance(future.exception(), KilledWorker)
    return batch.worker is not None and future.status == "pending"


def _fetch(future: "Future", interrupted: threading.Event) -> BatchResult[Any] | None:
    """Return a batch's result, or None if it is lost, or after `_LONGEST_FETCH` or Ctrl-C.

    If the batch raised, raise InputError or RunError. `future.result()` would wait for a lost
    result to be computed again, perhaps with no worker left, and would wait through Ctrl-C for a
    worker that a user's rule has frozen.
    """

    async def fetch() -> BatchResult[Any] | None:
        fetching, deadline = asyncio.ensure_future(future), time.monotonic() + _LONGEST_FETCH
        while future.status not in ("lost", "pending") and time.monotonic() < deadline:
            await asyncio.wait([fetching], timeout=_POLL_SECONDS)
            if fetching.done():
                return fetching.result()
            if interrupted.is_set():
                break
        fetching.cancel()
        return None

    try:
        return future.client.sync(fetch)
    except InputError as error:
        raise InputError(str(error)) from None
    except RunError as error:
        raise RunError(str(error)) from None
    except (Exception, asyncio.CancelledError) as error:
        raise RunError(
            f"a batch failed with {type(error).__name__}: {error}. Finished runs are kept; "
            "check that the scheduler is up, and that it and its workers have this opdyn"
        ) from error


@contextlib.contextmanager
def _broadcast(client: "Client", graphs: Iterable[Graph]) -> Iterator[str]:
    """Give each worker the user's networks for the block, and yield the name for `serialize`.

    That is the name of a Dask plugin, or empty if there are no networks.
    """
    from distributed import WorkerPlugin

    class BroadcastPlugin(WorkerPlugin):
        """Dask gives a plugin to every worker, also to one that joins later."""

        def __init__(self, graphs: dict[str, Graph]) -> None:
            self.graphs = graphs

    async def unregister() -> None:
        await client.unregister_worker_plugin(name)

    if not (by_digest := {graph.digest: graph for graph in graphs}):
        yield ""
        return
    name = f"networks-{uuid.uuid4().hex}"
    client.register_plugin(BroadcastPlugin(by_digest), name=name)
    try:
        yield name
    finally:
        # The scheduler may be what failed, and a frozen worker never answers.
        with contextlib.suppress(Exception):
            client.sync(unregister, callback_timeout=_LONGEST_CLEAN_UP)


@contextlib.contextmanager
def _deferred_interrupts() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into an event, and raise KeyboardInterrupt at the end if it came.

    Raised inside Dask's own calls, it would leave them hanging. A second Ctrl-C does not wait.
    This holds for SIGINT and SIGTERM if they have Python's Ctrl-C handler, in the main thread only.
    """
    interrupted = threading.Event()

    def handle(*_: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    may_handle = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if may_handle else ()
    replaced = [one for one in signals if signal.getsignal(one) is signal.default_int_handler]
    for one in replaced:
        signal.signal(one, handle)
    try:
        yield interrupted
    finally:
        for one in replaced:
            signal.signal(one, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
