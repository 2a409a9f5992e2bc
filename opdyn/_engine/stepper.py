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
_MEETINGS_A_CALL = 300_000_000  # until a call has been timed; under a second

STEP: Any = None  # each copy of `_take_steps` has its own


def _take_steps(run: Run, data: Any, first: int, last: int) -> None:
    for step in range(first, last):
        STEP(run, data, step)


class Stepper:
    def __init__(self, run: Run, step: Part, most_meetings: int) -> None:
        """`most_meetings` bounds the work of a step."""
        self._run, self._step, self._loop = run, step, _loop_of(step.code)
        self._steps_a_call = max(1, _MEETINGS_A_CALL // most_meetings)
        self._may_be_slow = most_meetings > _MEETINGS_A_CALL
        if not self._loop.signatures and not is_cached(name_of(step.code)):
            for check in step.checks:
                check()

    def compile(self) -> None:
        self._loop(self._run, self._step.data, 0, 0)

    def take(self, first: int, last: int) -> int:
        """Take some of these steps, and return the one reached. No bit depends on how many."""
        last, began = min(last, first + self._steps_a_call), time.perf_counter()
        call = functools.partial(self._loop, self._run, self._step.data, first, last)
        if self._may_be_slow and threading.current_thread() is threading.main_thread():
            _aside(call)
        else:
            call()
        if last - first == self._steps_a_call:
            growth = min(8, _SECONDS_A_CALL / (time.perf_counter() - began + 1e-9))
            self._steps_a_call = max(1, int(self._steps_a_call * growth))
        return last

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


def _aside(call: Callable[[], None]) -> None:
    """Only the main thread hears Ctrl-C, so it waits while another computes."""
    done = Future[None]()

    def work() -> None:
        try:
            call()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    done.result()


def _changing(data: Any) -> Iterator[np.ndarray]:
    if isinstance(data, tuple):
        for entry in data:
            yield from _changing(entry)
    elif isinstance(data, np.ndarray) and data.flags.writeable:
        yield data
