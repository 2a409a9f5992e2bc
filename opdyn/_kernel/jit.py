"""The one place that sets Numba's options and says where compiled code is cached."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without the GIL, a worker's heartbeats go on while it computes. Never add fastmath:
# it would let the bits depend on the CPU.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def compiled(function: _Function, **options: bool) -> _Function:
    """Compile `function`, and cache the result if there is somewhere to keep it."""
    folder = _cache_folder()
    # Numba reads this setting once, as it decorates, so other packages never see it.
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(_Function, numba.njit(cache=folder is not None, **_OPTIONS | options)(function))
    finally:
        numba.config.CACHE_DIR = before


def in_place(function: _Function) -> _Function:
    """Like `compiled`, but it may not allocate. Counting references can cost most of a loop."""
    return compiled(function, _nrt=False)


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls: no Python wrapper, no cache entry."""
    return cast(_Function, numba.njit(**_INNER)(function))


def hot(function: _Function) -> _Function:
    """Like `inner`, but inlined and without reference counting, so it may not allocate."""
    return cast(_Function, numba.njit(**_INNER, forceinline=True, _nrt=False)(function))


def loop(function: _Function) -> _Function:
    """Like `hot`, but a function of its own, so that its loop has every register to itself."""
    return cast(_Function, numba.njit(**_INNER, _nrt=False)(function))


@functools.cache
def _cache_folder() -> Path | None:
    """A folder named after all compiled source, as Numba misses changes in other files."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled_sources = (text for text in sources if b"numba" in text or b".jit import" in text)
    digest = hashlib.sha256(b"".join(compiled_sources))
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = Path(os.path.expanduser(root), "opdyn", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
