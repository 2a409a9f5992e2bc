"""The decorators that compile opdyn's loops, and the cache on disk that keeps the result.

This is the one place that sets Numba's options. Python calls the functions under `compiled` and
`compiled_in_place`, which are cached. Only compiled code calls the others, which except for
`shared` are cached as part of their callers.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite import binding
from numba.core import caching, serialize
from numba.extending import intrinsic

from opdyn._digests import source_digest
from opdyn._errors import RunError
from opdyn._kernel.linking import LinkingCompiler, once_for_all_constants

if numba.config.DISABLE_JIT:
    raise RunError("opdyn's loops exist only as compiled code; unset NUMBA_DISABLE_JIT")

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without the GIL, a worker's heartbeats go on while it computes. Never add fastmath:
# it would let the bits depend on the CPU.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# The options of `inline` and of `allocating`, for Numba's `overload`.
INLINE = {"error_model": "numpy", "forceinline": True, "_nrt": False}
INLINE |= {"pipeline_class": LinkingCompiler}
ALLOCATING = INLINE | {"_nrt": True}


def _cpu_features() -> str:
    """Return the features of the CPU that code is compiled for, such as "+avx2,-avx512f"."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every platform
        return ""


CPU_FEATURES = _cpu_features()


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it if there is somewhere to keep it."""
    return _jit_cached(function, _cache_folder(_module_name(function)))


def compiled_in_place(function: _Function) -> _Function:
    """Compile and cache a function that Python calls, and that allocates nothing.

    Such a function needs no reference counting, which can cost most of a loop's time.
    """
    return _jit_cached(function, _cache_folder(_module_name(function)), _nrt=False)


def shared(function: _Function) -> _Function:
    """Compile and cache a function for compiled callers, so that each new loop need not compile it.

    It may not allocate, and takes only arrays, numbers and importable named tuples.
    """
    folder = _cache_folder(_module_name(function))
    return _jit_cached(function, folder, _nrt=False, no_cpython_wrapper=True, forceinline=False)


@intrinsic
def seldom_called(_: Any) -> Any:
    """Keep the function that calls this out of its callers' loops, and out of their registers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for attribute in ("noinline", "cold", "optsize"):
            builder.function.attributes.add(attribute)

    return numba.types.void(), build


def compiled_under_name(function: _Function, name: str) -> _Function:
    """Compile one of the engine's step loops, which share their source, and cache it by `name`.

    This renames `function`. The loop may not allocate.
    """
    function.__qualname__ = f"loop_{_short_hash(name)}"
    return _jit_cached(function, _loop_folder(name), _nrt=False)


def is_cached(name: str) -> bool:
    """Say whether the cache on disk has code, damaged or not, for the step loop of this name."""
    folder = _loop_folder(name)
    return folder is not None and any(folder.rglob("*.nbc"))


def internal(function: _Function) -> _Function:
    """Compile a function that only compiled code calls, and that may allocate."""
    return once_for_all_constants(_jit_internal(function, pipeline_class=LinkingCompiler))


def inline(function: _Function) -> _Function:
    """Compile a function into each of its compiled callers. It may not allocate."""
    return once_for_all_constants(_jit_internal(function, **INLINE))


def allocating(function: _Function) -> _Function:
    """Compile a function into each of its compiled callers. It may allocate, and frees as usual."""
    return _jit_internal(function, **ALLOCATING)


def noinline(function: _Function) -> _Function:
    """Compile a function for compiled callers, without forcing it into them. It may not allocate.

    A long loop runs faster as a function of its own, where it has every register to itself.
    """
    return _jit_internal(function, _nrt=False, pipeline_class=LinkingCompiler)


def jit_user_code(function: _Function, **options: Any) -> _Function:
    """Compile a rule into its callers. It may allocate, and an index out of range raises."""
    defaults = {"forceinline": True, "_nrt": True, "boundscheck": True}
    return _jit_internal(function, **defaults | options)


def stable_name(value: Any) -> str:
    """Return a name for a function or a constant that is the same in every process.

    The name of a compiled closure covers all that it encloses.
    """
    value = getattr(value, "py_func", value)
    is_function = hasattr(value, "__qualname__")
    return f"{value.__module__}.{value.__qualname__}" if is_function else repr(value)


def _jit_internal(function: _Function, **options: Any) -> _Function:
    """Compile a function with no wrapper for Python and no cache entry of its own.

    A closure is renamed in place, with a hash of what it encloses.
    """
    # Two closures of one name, cached by different processes, would be linked as one function.
    if (cells := function.__closure__) and "<locals>" in function.__qualname__:
        enclosed = [stable_name(cell.cell_contents) for cell in cells]
        function.__qualname__ += "_" + _short_hash(str(enclosed))
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS | options)(function))


def _jit_cached(function: _Function, folder: Path | None, **options: Any) -> _Function:
    """Compile a function on its first call, and cache the code in `folder` if there is one."""
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    if folder is not None:
        # Numba reads this setting only as it makes a cache, so other packages never see it.
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _CheckedCache(function)  # `cache=True` takes no other class
        finally:
            numba.config.CACHE_DIR = before
    return cast(_Function, dispatcher)


class _ChecksummedCode(caching.CompileResultCacheImpl):
    """Stores compiled code with a checksum, since damaged machine code would run all the same."""

    def check_cachable(self, result: Any) -> bool:
        """Tell whether compiled code can be stored. Recursive code would crash once loaded."""
        is_recursive = ".numba.unresolved$" in result.library.get_llvm_str()
        return not is_recursive and super().check_cachable(result)

    def reduce(self, result: Any) -> tuple[int, bytes]:
        """Return the checksum and the bytes of a compiled function."""
        data = serialize.dumps(super().reduce(result))
        return zlib.crc32(data), data

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        """Load a compiled function from what `reduce` returned, or raise if that has changed."""
        checksum, data = stored
        if zlib.crc32(data) != checksum:
            raise ValueError("the cached code is damaged")
        return super().rebuild(context, pickle.loads(data))


class _CheckedCache(caching.FunctionCache):
    """Numba's cache of one function, in which a damaged file counts as a missing one."""

    _impl_class = _ChecksummedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code for these argument types, or None if it must be compiled.

        A damaged or mismatched entry empties this cache's index. If that fails, it is disabled.
        """
        try:
            result = super().load_overload(signature, context)
            # An index that is damaged, or that two processes wrote at once, can name other code.
            if result is None or result.signature.args == getattr(signature, "args", signature):
                return result
        except Exception:  # damaged pickles raise errors of many kinds
            pass
        try:
            self.flush()
        except OSError:
            self.disable()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store compiled code if the disk allows it. A run does not need the cache."""
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)


def _module_name(function: Callable[..., Any]) -> str:
    """Return the name, within the package, of the module that defines a function."""
    return function.__module__.removeprefix("opdyn.")


def _loop_folder(name: str) -> Path | None:
    """Return the cache folder of one step loop, or None if the cache cannot be written.

    It depends on the source of all of the engine, since a loop may hold code from any part.
    """
    folder = _cache_folder("_engine")
    return folder and folder / _short_hash(name)


@functools.cache
def _cache_folder(source: str) -> Path | None:
    """Make the folder for code compiled from a module or package. Return None if read-only.

    Its name covers all that `source` imports, because Numba misses changes in other files. It also
    covers the CPU, because unlike machines may share a home folder.
    """
    moved_to = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(moved_to, "opdyn") if moved_to else platformdirs.user_cache_path("opdyn")
    cpu = f"{numba.config.CPU_NAME} {numba.config.ENABLE_AVX} {CPU_FEATURES}"
    folder = Path(os.path.expanduser(root), _short_hash(f"{source_digest(source)} {cpu}"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _short_hash(text: str) -> str:
    """Hash text to 16 hex digits, for the name of a file or a function."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]
