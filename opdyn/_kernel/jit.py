"""The one place that sets Numba's options and says where compiled code is cached."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import get_host_cpu_features

from opdyn._errors import RunError

if numba.config.DISABLE_JIT:
    raise RunError("opdyn's loops exist only as compiled code; unset NUMBA_DISABLE_JIT")

CPU_FEATURES = numba.config.CPU_FEATURES
CPU_FEATURES = get_host_cpu_features() if CPU_FEATURES is None else CPU_FEATURES

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without the GIL, a worker's heartbeats go on while it computes. Never add fastmath:
# it would let the bits depend on the CPU.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile `function`, and cache the result if there is somewhere to keep it."""
    return _cached(function, _cache_folder())


def in_place(function: _Function) -> _Function:
    """Like `compiled`, but it may not allocate. Counting references can cost most of a loop."""
    return _cached(function, _cache_folder(), _nrt=False)


def cached_apart(function: _Function, name: str) -> _Function:
    """Like `in_place`, for one of many functions that share their source."""
    folder, function.__qualname__ = _cache_folder(), f"loop_{_short(name)}"
    return _cached(function, folder and folder / _short(name), _nrt=False)


def is_cached(name: str) -> bool:
    folder = _cache_folder()
    return folder is not None and any((folder / _short(name)).rglob("*.nbc"))


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls: no Python wrapper, no cache entry."""
    return _uncached(function)


def hot(function: _Function) -> _Function:
    """Like `inner`, but inlined and without reference counting, so it may not allocate."""
    return _uncached(function, forceinline=True, _nrt=False)


def loop(function: _Function) -> _Function:
    """Like `hot`, but a function of its own, so that its loop has every register to itself."""
    return _uncached(function, _nrt=False)


def users(function: _Function) -> _Function:
    """Like `hot`, but it may make a list, and an index out of range raises."""
    return _uncached(function, forceinline=True, _nrt=True, boundscheck=True)


def name_of(value: Any) -> str:
    """The same in every process. A closure's covers all that it encloses."""
    value = getattr(value, "py_func", value)
    return f"{value.__module__}.{value.__qualname__}" if callable(value) else repr(value)


def _cached(function: _Function, folder: Path | None, **options: bool) -> _Function:
    # Numba reads this setting once, as it decorates, so other packages never see it.
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(_Function, numba.njit(cache=folder is not None, **_OPTIONS | options)(function))
    finally:
        numba.config.CACHE_DIR = before


def _uncached(function: _Function, **options: bool) -> _Function:
    # Two closures of one name, cached by different processes, would be linked as one function.
    if (cells := function.__closure__) and "<locals>" in function.__qualname__:
        function.__qualname__ += "_" + _short(str([name_of(cell.cell_contents) for cell in cells]))
    return cast(_Function, numba.njit(**_INNER | options)(function))


def _short(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path | None:
    """Named after all compiled source, as Numba misses changes in other files, and the CPU."""
    package = Path(__file__).parents[1]
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    marks = (b"import numba", b"from numba", b".jit import", b"\nDIAL = ")
    digest = hashlib.sha256(b"".join(text for text in sources if any(m in text for m in marks)))
    digest.update(f"{numba.config.CPU_NAME} {CPU_FEATURES}".encode())
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = Path(os.path.expanduser(root), "opdyn", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
