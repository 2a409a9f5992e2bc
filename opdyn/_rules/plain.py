"""Calling a user's start, measure or stop, and holding it to be a pure function of its arguments.

These rules are ordinary Python, so only a call shows what they do. Three things would make a run
depend on more than its model and seed, and each raises `Impure`:

- changing a captured value, which would leak into later runs;
- reading a file, whose contents the rule's digest does not cover;
- answering differently when asked again, as after an unseeded random draw.
"""

import contextlib
import functools
import importlib
import inspect
import io
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from types import ModuleType
from typing import Any

import numpy as np

from opdyn._rules.code import Rebuilt, RuleCode, numpys_generator
from opdyn._rules.packages import is_library_file, package_of
from opdyn._rules.source import references

# A rule that keeps to these packages, and to their parts not called random, has no chance in it.
_DETERMINISTIC = {"builtins", "math", "cmath", "functools", "itertools", "numpy", "opdyn"}
_MOST_REPEATS, _SECONDS_TO_REPEAT = 24, 0.5

_SHARE_FOR_CHECKS = 0.02  # of the time, spent on changed values while a stop says no
_LARGE_ARRAY = 2**16  # bytes; a larger one is made read-only, which is quicker than comparing it

# Python and its libraries read files of their own from these modules, and from these folders.
_READERS = ("importlib", "zipimport", "linecache", "numba", "matplotlib.font_manager")
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/etc/", "/usr/share/")


class Impure(Exception):
    """What a rule did that would keep its runs from repeating, and the cure."""


class PlainRule:
    """A start, measure or stop, rebuilt from its code, that checks its own calls."""

    def __init__(self, kind: str, code: RuleCode) -> None:
        self._kind, self._code = kind, code
        self._answers = 0  # that had an effect
        self._next_check = 0.0  # when it is time to look for changed values again
        self._build()
        _listen_for_opened_files()

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        """Return the rule's answer. Raise `Impure` if that may depend on anything else."""
        # A start draws from its generator, so a repeat needs one that has not been used.
        unused = deepcopy(arguments[-1]) if self._kind == "start" and self._may_vary else None
        answer = self._call(arguments, parameters)
        # A stop is asked often, and only its last answer has any effect.
        has_effect = self._kind != "stop" or answer is True or answer is np.True_
        if has_effect or time.perf_counter() > self._next_check:
            self._check_unchanged()
        if has_effect and self._may_vary:
            self._check_repeats(answer, arguments, parameters, unused)
        return answer

    def _build(self) -> None:
        """Make new functions with new copies of their constants, and note how those stand."""
        self._rebuilt = rebuilt = Rebuilt(self._code)
        self._caches: list[Any] = []
        self._function = rebuilt.link(self._decorate)
        self._may_vary = _may_vary(rebuilt)
        self._captured = _CapturedValues(rebuilt)

    def _decorate(self, number: int) -> Callable[..., Any]:
        """Return a rebuilt function under its author's decorator. A cache also joins `_caches`."""
        function = self._rebuilt.functions[number]
        decorator = self._code.definitions[number].decorator
        if decorator == "cache":
            self._caches.append(functools.lru_cache(maxsize=None, typed=True)(function))
            return self._caches[-1]
        if decorator:
            module, name = decorator.split(".")
            return getattr(importlib.import_module(module), name)(function)
        return function

    def _call(self, arguments: tuple[Any, ...], parameters: dict[str, Any]) -> Any:
        """Call the rule once, empty its caches, and raise `Impure` if it read a user's file.

        `reading_files_allowed` turns that check off. A rule that changes a captured value and
        then fails is rebuilt.
        """
        outer, _thread.opened = _thread.opened, {}
        try:
            answer = self._function(*arguments, **parameters)
        except BaseException:  # what it changed before it failed must not reach the next run
            if self._captured.changed():
                self._build()
            raise
        finally:
            opened, _thread.opened = _thread.opened, outer
            for cache in self._caches:  # what they hold must not reach another run
                cache.cache_clear()
        for file, was_read in opened.items():
            if was_read and not _thread.may_read_files:
                raise Impure(
                    f"reads {file} as it runs, so a change to that file would go unnoticed; "
                    "read it into a constant at the top of your file, outside the rule"
                )
        return answer

    def _check_unchanged(self) -> None:
        """If a call has changed a captured value, rebuild the rule afresh and raise `Impure`.

        It also sets `_next_check`, so that these checks take 2% of the time while a stop says no.
        """
        began = time.perf_counter()
        name = self._captured.changed()
        self._next_check = began + (time.perf_counter() - began) / _SHARE_FOR_CHECKS
        if name:
            self._build()
            raise Impure(
                f"changes {name}, so one run would affect the next; "
                "work from its arguments alone, and change only copies"
            )

    def _check_repeats(
        self,
        answer: Any,
        arguments: tuple[Any, ...],
        parameters: dict[str, Any],
        rng: np.random.Generator | None,
    ) -> None:
        """Ask the rule again, and raise `Impure` if it answers differently.

        The first answer is checked many times, as chance can give the same one twice. After that
        each start and stop is checked once, and a measure at its 2nd, 4th, 8th... answer.
        """
        self._answers += 1
        if self._kind == "measure" and self._answers.bit_count() > 1:
            return
        deadline = time.thread_time() + _SECONDS_TO_REPEAT
        for _ in range(_MOST_REPEATS if self._answers == 1 else 1):
            again = (*arguments[:-1], deepcopy(rng)) if rng else arguments
            if not _same_answer(answer, self._call(again, parameters)):
                self._answers = 0
                cure = "draw from its argument rng, as in dist.rvs(random_state=rng)"
                raise Impure(
                    "gave two answers to the same question, so its runs would not repeat; "
                    + (cure if rng else "give its random numbers a fixed seed")
                )
            if time.thread_time() > deadline:
                return


@functools.lru_cache(maxsize=256)
def plain_rule(kind: str, code: RuleCode) -> PlainRule:
    """Return this process's one callable form of a start, measure or stop."""
    return PlainRule(kind, code)


def _may_vary(rebuilt: Rebuilt) -> bool:
    """Say whether a rule might reach a source of chance other than the generator it is given.

    It might if it imports as it runs, names `random`, or uses a package not in `_DETERMINISTIC`.
    """
    used = [one for function in rebuilt.functions for one in references(function.__code__)]
    if any(one.operation == "IMPORT_NAME" or "random" in one.path for one in used):
        return True
    return any("random" in one or package_of(one) not in _DETERMINISTIC for one in rebuilt.modules)


def _same_answer(one: Any, other: Any) -> bool:
    """Say whether two answers agree. Floats may differ by 1e-9 of their size, plus 1e-12.

    Iterative solvers differ that much. Arrays, and answers that cannot be compared, always agree.
    """
    if isinstance(one, np.ndarray | np.floating | float):
        return np.shape(one) != () or bool(np.isclose(one, other, 1e-9, 1e-12, equal_nan=True))
    # An answer of the wrong type may not compare at all, and its caller will say what is wrong.
    return (one == other) is not False and (one == other) is not np.False_


class _CapturedValues:
    """The values that a rebuilt rule holds, and how each stood before the first call."""

    def __init__(self, rebuilt: Rebuilt) -> None:
        values: list[tuple[str, Any]] = []
        for function, definition in zip(rebuilt.functions, rebuilt.definitions, strict=True):
            names = function.__globals__.items()
            values += [(name, value) for name, value in names if not name.startswith("__")]
            defaults = (function.__defaults__, function.__kwdefaults__)
            values.append((f"a default argument of {definition.name}", defaults))
        self._namespaces = rebuilt.namespaces
        self._values = [(name, value) for name, value in values if self._can_change(value)]
        self._attributes: dict[int, tuple[Any, list[str]]] = {}
        self._before = [self._snapshot(value) for _, value in self._values]

    def changed(self) -> str | None:
        """Return the name of a value that is no longer as it was, or None."""
        for (name, value), before in zip(self._values, self._before, strict=True):
            try:
                if self._snapshot(value) != before:
                    return name
            except (pickle.PicklingError, TypeError, AttributeError):  # it could be, at first
                return name
        return None

    def _can_change(self, value: Any) -> bool:
        """Say whether a value is watched: all but numbers, text, None and imported modules are.

        A tuple is watched if any of its entries is.
        """
        if isinstance(value, tuple):
            return any(map(self._can_change, value))
        if isinstance(value, ModuleType):
            return value in self._namespaces
        return not isinstance(value, int | float | str | None)

    def _snapshot(self, value: Any) -> bytes:
        """Return bytes that change when a value, or anything in it, is changed.

        An array of over 64 KiB in it is made read-only instead.
        """
        pickler = _Snapshotter(buffer := io.BytesIO())
        pickler.contents = self._contents
        pickler.dump(value)
        return buffer.getvalue()

    def _contents(self, value: Any) -> Any:
        """Return what to compare in place of an object, or NotImplemented to compare its pickle.

        An array of over 64 KiB is made read-only, and only its shape is compared. Of an object's
        attributes, only those that it had when first seen count, and none with `cache` in its name.
        """
        if isinstance(value, np.ndarray) and value.nbytes > _LARGE_ARRAY:
            value.flags.writeable = False
            return value.shape
        if isinstance(value, ModuleType):
            return vars(value) if value in self._namespaces else None
        if isinstance(value, functools.partial):
            return value.args, value.keywords
        if inspect.isfunction(value):
            return vars(value) if value.__module__ == Rebuilt.__module__ else None
        if hasattr(value, "__wrapped__"):  # by a decorator, whose own state does not count
            return value.__wrapped__
        if value is numpys_generator():
            return None
        if isinstance(value, type | dict | list | np.ndarray) or not hasattr(value, "__dict__"):
            return NotImplemented
        # Libraries' objects, such as NetworkX's graphs, gain caches when they are merely read.
        _, names = self._attributes.setdefault(id(value), (value, list(vars(value))))
        return [vars(value).get(name) for name in names if "cache" not in name]


class _Snapshotter(pickle.Pickler):
    """Pickles values only to compare them, with `contents(value)` in place of some objects."""

    contents: Callable[[Any], Any]

    def reducer_override(self, value: Any) -> Any:
        """Tell pickle to write an object as an empty list whose state is the object's contents."""
        contents = self.contents(value)
        return NotImplemented if contents is NotImplemented else (list, (), [contents])


class _ThreadState(threading.local):
    """The files that the rule running on this thread has opened, and whether it read each first."""

    opened: dict[str, bool] | None = None
    may_read_files = False


_thread = _ThreadState()


@contextlib.contextmanager
def reading_files_allowed() -> Iterator[None]:
    """Let rules read files on this thread, for a caller that checks the result by other means."""
    before, _thread.may_read_files = _thread.may_read_files, True
    try:
        yield
    finally:
        _thread.may_read_files = before


@functools.cache
def _listen_for_opened_files() -> None:
    """Have Python report each opened file from now on. It cannot be undone, so it is done once."""
    sys.addaudithook(_note_opened_file)


def _note_opened_file(event: str, details: tuple[Any, ...]) -> None:
    """Note a file of the user's that a rule opens. Python calls this for every audited event."""
    if event != "open" or _thread.opened is None or isinstance(details[0], int):
        return
    file, flags = os.path.abspath(os.fsdecode(details[0])), details[2]
    if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
        _thread.opened.setdefault(file, False)
    elif os.path.isfile(file) and not _is_read_by_a_library(file):
        _thread.opened.setdefault(file, True)


def _is_read_by_a_library(file: str) -> bool:
    """Say whether a file is being read for Python's or a library's own use, as by an import."""
    if is_library_file(file) or file.startswith(_SYSTEM_FOLDERS):
        return True
    frame = inspect.currentframe()
    while frame and frame.f_code is not PlainRule._call.__code__:
        if frame.f_globals.get("__name__", "").startswith(_READERS):
            return True
        frame = frame.f_back
    return False
