"""The one compiled loop, and the calls to it: short enough for Ctrl-C, long enough to be cheap."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import FunctionType
from typing import Any

import numpy as np

from opdyn._engine.part import Code, Part, Run
from opdyn._kernel.jit import cached_apart, is_cached, name_of

_SECONDS_A_CALL = 0.1
_QUICK_WORK = 50_000_000  # meetings or moves: under a second, even by a slow rule

STEP: Any = None  # each copy of `_take_steps` has its own


def _take_steps(run: Run, data: Any, first: int, last: int) -> None:
    for step in range(first, last):
        STEP(run, data, step)


class Stepper:
    def __init__(self, run: Run, step: Part, most_work: int) -> None:
        """`most_work` bounds the meetings and moves of a step."""
        self._run, self._step, self._loop = run, step, _loop_of(step.code)
        self._quick_steps = _QUICK_WORK // most_work
        self._steps_a_call = max(1, self._quick_steps)
        self._under_way: Future[None] | None = None
        if not self._loop.signatures and not is_cached(name_of(step.code)):
            for check in step.checks:
                check()

    def compile(self) -> None:
        self._loop(self._run, self._step.data, 0, 0)

    def next_stop(self, first: int, last: int) -> int:
        """How far toward `last` one call should go. No bit depends on it."""
        return min(last, first + self._steps_a_call)

    def take(self, first: int, last: int) -> None:
        """Ctrl-C ends the wait for these steps, but they are still taken."""
        self.wait()
        began = time.perf_counter()
        call = functools.partial(self._loop, self._run, self._step.data, first, last)
        # Steps that have been quick can turn slow, as when agents gather on one site.
        may_be_slow = last - first > self._quick_steps
        if may_be_slow and threading.current_thread() is threading.main_thread():
            self._under_way = _aside(call)
            self.wait()
        else:
            call()
        if last - first == self._steps_a_call:
            growth = min(8, _SECONDS_A_CALL / (time.perf_counter() - began + 1e-9))
            self._steps_a_call = max(1, int(self._steps_a_call * growth))

    def wait(self) -> None:
        if self._under_way:
            self._under_way.result()
            self._under_way = None

    def save(self) -> Callable[[], None]:
        """Returns a call that brings the run back to this moment."""
        arrays = {id(array): array for array in _changing((self._run, self._step.data))}
        copies = [(array, array.copy()) for array in arrays.values()]

        def restore() -> None:
            for array, copy in copies:
                array[...] = copy

        return restore


@functools.cache
def _loop_of(step: Code) -> Any:
    """Numba's cache never finds a closure again, so the step is a global of a copy."""
    copy = FunctionType(_take_steps.__code__, {"__name__": __name__, "STEP": step})
    return cached_apart(copy, name_of(step))


def _aside(call: Callable[[], None]) -> Future[None]:
    """Only the main thread hears Ctrl-C, so it waits while another computes."""
    done = Future[None]()

    def work() -> None:
        try:
            call()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return done


def _changing(data: Any) -> Iterator[np.ndarray]:
    if isinstance(data, tuple):
        for entry in data:
            yield from _changing(entry)
    elif isinstance(data, np.ndarray) and data.flags.writeable:
        yield data
