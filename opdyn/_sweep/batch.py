"""What a worker does with a batch of runs, how the batch reaches it, and how it is timed.

A worker never reads or writes the store. All that this module imports is part of the digest of
the dynamics, on which the client and its workers must agree.
"""

import functools
import io
import pickle
import socket
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from opdyn._analysis.recompute import recomputed_state
from opdyn._digests import dynamics_digest
from opdyn._errors import RuleError, RunError
from opdyn._model.graph import Graph
from opdyn._model.point import Piece, Point, Stop
from opdyn._rules.frozen import FrozenRule
from opdyn._store.rows import Packed, Packer, has_state, values_to_state
from opdyn._store.schema import Schema, Values

_MAX_ERROR_LENGTH = 300
_DIGEST = dynamics_digest()  # now, before the files can change under a long-lived worker

T = TypeVar("T")
Runs = Iterable[tuple[Point, int]]  # each a point and a replicate
Task = Callable[[Runs], T]  # what a worker should do with the runs of a batch


class Payload(NamedTuple):
    """A pickled task with its runs. A worker unpickles it only if its own code has this digest."""

    digest: str
    plugin: str  # the name of the Dask plugin that holds the user's networks
    contents: bytes


class Timing(NamedTuple):
    """The time that some runs of one point took together."""

    runs: int = 0
    seconds: float = 0.0

    def plus(self, other: "Timing") -> "Timing":
        """Return the timing of these runs and the other's together."""
        return Timing(self.runs + other.runs, self.seconds + other.seconds)


class BatchResult(NamedTuple, Generic[T]):
    """What a task returned for the first `done` runs of its batch."""

    value: T
    done: int
    timings: dict[int, Timing]  # by the point's key


def serialize(task: Task[Any], pieces: list[Piece], plugin: str) -> Payload:
    """Pickle a batch for `run_batch`, with a digest in the place of each of the user's networks.

    The networks themselves reach each worker once, in the Dask plugin of the given name. Without
    networks, that name is empty.
    """

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> str | None:
            return value.digest if isinstance(value, Graph) else None

    buffer = io.BytesIO()
    (Pickler if plugin else pickle.Pickler)(buffer).dump((task, pieces))
    return Payload(dynamics_digest(), plugin, buffer.getvalue())


def deserialize(payload: Payload) -> tuple[Task[Any], list[Piece]]:
    """Unpickle a batch on a worker. Raise RunError if the worker has other code than the client."""
    digest, plugin, contents = payload
    if digest != _DIGEST:
        raise RunError(
            f"a worker on {socket.gethostname()} has different dynamics code ({_DIGEST}, not "
            f"{digest}); install the same opdyn there, and start the worker again"
        )

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, digest: str) -> Graph:
            from distributed import get_worker

            return get_worker().plugins[plugin].graphs[digest]

    return Unpickler(io.BytesIO(contents)).load()


def run_batch(payload: Payload, seconds_allowed: float) -> BatchResult[Any]:
    """Give a batch's runs to its task, one by one, and time them. Dask calls this on a worker.

    The batch ends early once `seconds_allowed` have passed, so that a wrong guess of its cost
    does no harm. At least one run is done.
    """
    task, pieces = deserialize(payload)
    done, timings = 0, defaultdict[int, Timing](Timing)

    def timed_runs() -> Iterator[tuple[Point, int]]:
        nonlocal done
        deadline, stopwatch = time.perf_counter() + seconds_allowed, Stopwatch()
        for point, replicate in each_run(pieces):
            yield point, replicate
            done += 1
            if (seconds := stopwatch.lap()) is not None:
                timings[point.key] = timings[point.key].plus(Timing(1, seconds))
            if time.perf_counter() > deadline:
                return

    value = task(timed_runs())
    return BatchResult(value, done, dict(timings))


def each_run(pieces: Iterable[Piece]) -> Iterator[tuple[Point, int]]:
    """Yield the point and the replicate of every run in these pieces."""
    for point, replicates in pieces:
        for replicate in replicates.tolist():
            yield point, replicate


def simulate_runs(schema: Schema, keep_states: bool, runs: Runs) -> Packed:
    """Compute runs, and pack them for the store. A run that raises is packed as a failure."""
    from opdyn._simulation.run import run_point  # the client seldom needs Numba

    packer = Packer(schema)
    for point, replicate in runs:
        try:
            packer.add(point.key, replicate, run_point(point, replicate), keep_states)
        except Exception as error:
            kind = "" if isinstance(error, RuleError) else f"{type(error).__name__}: "
            packer.add_failure(point.key, replicate, f"{kind}{error}"[:_MAX_ERROR_LENGTH])
    return packer.pack()


class IncompleteRun(NamedTuple):
    """A stored run, and what a sweep wants added to it."""

    row: np.void
    values: Values
    measures: list[FrozenRule]
    wants_state: bool


class Addition(NamedTuple):
    """What a worker computed for an `IncompleteRun`."""

    state: Values | None
    measures: Mapping[str, float | np.ndarray]


def complete_runs(stored: Mapping[tuple[int, int], IncompleteRun], runs: Runs) -> list[Addition]:
    """Compute the measures and final states that stored runs lack.

    `stored` goes by the point's key and the replicate. A dropped state is simulated up to the
    run's stored number of steps, whatever the stopping rule says today.
    """
    from opdyn._simulation.run import measure
    from opdyn._simulation.starts import as_end_of_run

    additions = []
    for point, replicate in runs:
        run = stored[point.key, replicate]
        values = run.values if has_state(run.row) else recomputed_state(point, run.row)
        state = as_end_of_run(values_to_state(values), point, replicate, int(run.row["steps"]))
        measures = measure(run.measures, point.model, state)
        additions.append(Addition(values if run.wants_state else None, measures))
    return additions


class Stopwatch:
    """A clock that leaves out each lap in which code was compiled or imported.

    That happens once, and can take a thousand times as long as a run.
    """

    def __init__(self) -> None:
        self._count_code_loads = _code_load_counter()
        self._loads, self._time = self._count_code_loads(), time.perf_counter()

    def lap(self) -> float | None:
        """Return the seconds since the last call, or None if code was loaded in the meantime."""
        loads_before, time_before = self._loads, self._time
        self._loads, self._time = self._count_code_loads(), time.perf_counter()
        return self._time - time_before if self._loads == loads_before else None


@functools.cache
def _code_load_counter() -> Callable[[], int]:
    """Return a function whose value grows whenever this process compiles or imports code.

    The first call registers a listener with Numba, which stays for the life of the process.
    """
    from numba.core import event

    class CompilerListener(event.Listener):
        events = 0

        def on_start(self, _: event.Event) -> None:
            self.events += 1

        on_end = on_start

    listener = CompilerListener()
    event.register("numba:compiler_lock", listener)  # held while its cache is read, too
    return lambda: listener.events + len(sys.modules)


def with_steps(point: Point, steps: int) -> Point:
    """Return a point whose runs take exactly this many steps, and ask no stopping rule."""
    return replace(point, stop=Stop(steps=steps))


class OutOfTime(Exception):
    """Raised by a `TimeLimit`, to abandon a run."""


class TimeLimit:
    """A run's `on_progress` that raises OutOfTime after so many seconds, compiling left out.

    The time before the first steps does not count either, since it does not grow with the steps.
    """

    def __init__(self, seconds: float) -> None:
        self._allowed, self._stopwatch = seconds, Stopwatch()
        self._timed_steps, self._seconds = 0, 0.0
        self.step = 0  # the furthest that the run has come

    def __call__(self, step: int) -> None:
        seconds = self._stopwatch.lap()
        if self.step and seconds is not None:
            self._timed_steps += max(0, step - self.step)
            self._seconds += seconds
        self.step = max(self.step, step)
        if self._seconds > self._allowed and self._timed_steps:
            raise OutOfTime

    @property
    def seconds_a_step(self) -> float:
        """The mean time of a step, up to the moment at which the run was abandoned."""
        return self._seconds / self._timed_steps
