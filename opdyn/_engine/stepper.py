"""The one compiled loop, and the calls to it: short enough for Ctrl-C, long enough to be cheap."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import FunctionType
from typing import Any

import numpy as np

from opdyn._engine.consensus import Witness, never
from opdyn._engine.stages import NOBODY, Compiled, Stage
from opdyn._kernel.jit import compiled_under_name, is_cached, stable_name

_SECONDS_A_CALL = 0.1
_QUICK_WORK = 50_000_000  # meetings or moves: under a second, even by a slow rule

STEP: Any = None  # each copy of `_take_steps` has its own
HAS_ENDED: Any = None


def _take_steps(state: Any, data: Any, witness: Witness, first: int, last: int) -> int:
    """Take steps from `first` up to `last`, or to the run's end, and return the step reached.

    This is the loop that Numba compiles.
    """
    step = first
    while not HAS_ENDED(state, witness) and step < last:
        STEP(state, data, step)
        step += 1
    return step


class Stepper:
    """Takes a run's steps in compiled calls of about a tenth of a second each."""

    def __init__(self, state: Any, step: Stage, most_work: int, end: Stage | None = None) -> None:
        """Prepare the loop. `most_work` bounds the meetings and moves of a step.

        Unless the loop is compiled or cached, this compiles each rule, which may raise InputError.
        """
        end = end or never()
        self._witness, self._loop = end.data, _compiled_loop(step.code, end.code)
        self._arguments = state, step.data, end.data
        self._quick_steps = _QUICK_WORK // most_work
        self._steps_a_call = max(1, self._quick_steps)
        # A user's loop may never end, so then no call is sure to be quick.
        if any(check.has_loops for check in step.checks):
            self._quick_steps = 0
        self._under_way: Future[int] | None = None
        if not self._loop.overloads and not is_cached(_loop_name(step.code, end.code)):
            for check in step.checks:
                check()

    @property
    def has_ended(self) -> bool:
        """Whether the last call found the run at its end, after which no call takes a step."""
        return bool(self._witness.place[0] == NOBODY)

    def compile(self) -> None:
        """Compile the loop, or load it from the cache, without taking a step."""
        self._loop(*self._arguments, 0, 0)

    def next_stop(self, first: int, last: int) -> int:
        """Return the step at which one call from `first` should end. No bit depends on it."""
        return min(last, first + self._steps_a_call)

    def take(self, first: int, last: int) -> int:
        """Take steps from `first` up to `last`, or to the run's end, and return the step reached.

        It also adapts `next_stop` to the time that they took.
        Steps that may be slow run on another thread. Ctrl-C then ends the wait, but not the steps.
        """
        self.wait()
        began = time.perf_counter()
        call = functools.partial(self._loop, *self._arguments, first, last)
        # Steps that have been quick can turn slow, as when agents gather on one site.
        may_be_slow = last - first > self._quick_steps
        if may_be_slow and threading.current_thread() is threading.main_thread():
            self._under_way = _on_another_thread(call)
            reached = self._under_way.result()
            self._under_way = None
        else:
            reached = call()
        if last - first == self._steps_a_call:
            growth = min(8, _SECONDS_A_CALL / (time.perf_counter() - began + 1e-9))
            self._steps_a_call = max(1, int(self._steps_a_call * growth))
        return reached

    def wait(self) -> None:
        """Wait for the steps on another thread, if there are any, and raise what they raised."""
        if self._under_way:
            self._under_way.result()
            self._under_way = None

    def save(self) -> Callable[[], None]:
        """Copy the run's writable arrays, and return a call that writes the copies back."""
        arrays = {id(array): array for array in _writable_arrays(self._arguments)}
        copies = [(array, array.copy()) for array in arrays.values()]

        def restore() -> None:
            for array, copy in copies:
                array[...] = copy

        return restore


@functools.cache
def _compiled_loop(step: Compiled, has_ended: Compiled) -> Any:
    """Return `_take_steps` compiled around one step's code.

    Numba's cache never finds a closure again, so the step is a global of a copy of the function.
    """
    names = {"__name__": __name__, "STEP": step, "HAS_ENDED": has_ended}
    return compiled_under_name(
        FunctionType(_take_steps.__code__, names), _loop_name(step, has_ended)
    )


def _loop_name(step: Compiled, has_ended: Compiled) -> str:
    """Return the name under which the loop round a step and its end is cached."""
    return f"{stable_name(step)} until {stable_name(has_ended)}"


def _on_another_thread(call: Callable[[], int]) -> Future[int]:
    """Start a call on a new thread, so that the main one is free to hear Ctrl-C."""
    done = Future[int]()

    def work() -> None:
        try:
            done.set_result(call())
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return done


def _writable_arrays(data: Any) -> Iterator[np.ndarray]:
    """Yield each writable array in nested tuples. Of one with `lasting_arrays`, yield those."""
    if isinstance(data, tuple):
        for entry in getattr(data, "lasting_arrays", data):
            yield from _writable_arrays(entry)
    elif isinstance(data, np.ndarray) and data.flags.writeable:
        yield data
