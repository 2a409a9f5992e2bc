"""From a live function to its `Code`: follow every name that it reads."""

import ast
import base64
import builtins
import contextlib
import functools
import hashlib
import importlib.util
import inspect
import io
import marshal
import os
import pickle
import site
import sys
import sysconfig
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from opdyn._errors import InputError
from opdyn._rules.code import Code, Definition
from opdyn._rules.rule import Rule
from opdyn._rules.source import Reference, bare, instructions, nested, references, text_of

_SEEDED = ("default_rng", "Generator", "RandomState", "SeedSequence", "PCG64", "Philox", "Random")
_GENERATORS = ("numpy.random", "random", "_random")


class _Namespace(dict[str, Any]):
    """Stands for a module, class or object of the user's: just the attributes that are read."""


class _Unfit(Exception):
    """Why a value cannot be part of a rule."""


def capture(rule: Rule) -> Code:
    found: list[tuple[FunctionType, bool]] = [(rule._function, False)]
    definitions, digest = list[Definition](), hashlib.sha256(rule._kind.encode())
    for function, jitted in found:  # it grows as helpers are met
        code = function.__code__
        names, lines = _names_read(function)
        defaults = (function.__defaults__, function.__kwdefaults__) if definitions else (None, None)
        for name, value in (*names.items(), ("a default", defaults)):
            try:
                _pickled(value, found)
            except (_Unfit, pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
                cause = error if isinstance(error, _Unfit) else "cannot be sent to a worker"
                raise _refusal(function, lines.get(name), f"{name} {cause}") from None
        uses = _pickled((sorted(names.items()), *defaults), found)
        text, line = text_of(code) or ("", code.co_firstlineno)
        digest.update(str(ast.unparse(bare(text, line)) if text else instructions(code)).encode())
        digest.update(uses)
        definitions.append(
            Definition(
                code.co_name,
                code.co_filename,
                line,
                text,
                "" if text else base64.b64encode(marshal.dumps(code)).decode(),
                base64.b64encode(uses).decode(),
                "".join(_readable(name, value) for name, value in names.items()),
                jitted,
                tuple(sorted({name for part in nested(code) for name in part.co_names})),
            )
        )
    return Code(tuple(definitions), digest.hexdigest()[:16])


def _names_read(function: FunctionType) -> tuple[dict[str, Any], dict[str, int]]:
    """The values of the names that it takes from outside, and a line on which each stands."""
    scope = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            scope[name] = cell.cell_contents
    names, lines = _Namespace(), dict[str, int]()
    for reference in references(function.__code__):
        try:
            _follow(reference, scope, names)
        except _Unfit as error:
            raise _refusal(function, reference.line, str(error)) from None
        lines.setdefault(reference.path[0], reference.line)
    return names, lines


def _follow(reference: Reference, scope: dict[str, Any], into: _Namespace) -> None:
    name, *attributes = reference.path
    if reference.operation == "IMPORT_NAME":
        if not _is_installed(name.partition(".")[0]):
            raise _Unfit(f"{name} is imported inside it; install that, or import it at the top")
        return
    if not reference.operation.startswith("LOAD"):
        raise _Unfit(f"it changes {name}, so one run would affect the next; return a value instead")
    if name not in scope:
        if not hasattr(builtins, name):
            raise _Unfit(f"{name} is not defined; define it, import it, or mend its spelling")
        return
    value = scope[name]
    while attributes and _is_users_holder(value):
        if not hasattr(value, attributes[0]):
            raise _Unfit(f"{name} has no {attributes[0]}; mend its spelling")
        into = into.setdefault(name, _Namespace())
        name, value = attributes[0], getattr(value, attributes.pop(0))
    into[name] = value
    _check_not_random(value)
    while attributes and isinstance(value, ModuleType):
        value = getattr(value, attributes.pop(0), None)
        _check_not_random(value)


def _check_not_random(value: Any) -> None:
    """A generator that outlives a run would make its bits depend on the runs before it."""
    owner = getattr(value, "__self__", value)
    home = type(owner).__module__
    is_generator = home.startswith(_GENERATORS) and type(owner).__name__ in _SEEDED
    if is_generator:
        raise _Unfit("it draws random numbers that no seed repeats; draw from its argument rng")


def _pickled(value: Any, found: list[tuple[FunctionType, bool]]) -> bytes:
    """The same bytes for the same value. The user's functions are numbered, and join `found`."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, one: Any) -> Any:
            if function := _users_function(one, beside=found[0][0]):
                entry = (function, hasattr(one, "py_func"))
                found.extend([entry] if entry not in found else [])
                return "function", found.index(entry)
            if isinstance(one, _Namespace):
                return "namespace", sorted(one.items())
            if _is_users_holder(one):
                raise _Unfit(
                    "is, or holds, a class, object or module of your own; "
                    "use functions, numbers, tuples and arrays"
                )
            if isinstance(one, set | frozenset):
                return "set", sorted(one, key=repr)
            return ("module", one.__name__) if isinstance(one, ModuleType) else None

    pickler = Pickler(buffer := io.BytesIO(), protocol=4)
    pickler.fast = True  # no memo, which would tell equal values from identical ones
    pickler.dump(value)
    return buffer.getvalue()


def _users_function(value: Any, beside: FunctionType) -> FunctionType | None:
    """The rule's own module counts as the user's, even if it is installed."""
    if isinstance(value, Rule):
        return value._function
    if not isinstance(value, FunctionType | type) and callable(value):
        value = getattr(value, "__wrapped__", None)  # by Numba, or by a cache
    if not isinstance(value, FunctionType):
        return None
    is_beside = value.__globals__ is beside.__globals__
    return value if is_beside or not _is_in_a_library(value.__code__.co_filename) else None


def _is_users_holder(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return not _is_installed(value.__name__.partition(".")[0])
    if inspect.isroutine(value):
        return False
    kind = value if isinstance(value, type) else type(value)
    return kind.__name__ == "SimpleNamespace" or not _is_installed(kind.__module__.split(".")[0])


@functools.cache
def _is_installed(package: str) -> bool:
    if package in sys.builtin_module_names:
        return True
    try:
        spec = importlib.util.find_spec(package) if package != "__main__" else None
    except (ImportError, ValueError):
        return False
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return any(place == "frozen" or _is_in_a_library(place) for place in places if place)


@functools.cache
def _is_in_a_library(file: str) -> bool:
    homes = [
        sysconfig.get_path("stdlib"),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    ]
    path = Path(os.path.realpath(file))
    inside = any(path.is_relative_to(os.path.realpath(home)) for home in homes)
    packaged = bool({"site-packages", "dist-packages"} & set(path.parts))
    return file.startswith("<frozen") or ((inside or packaged) and path.exists())


def _readable(name: str, value: Any) -> str:
    if isinstance(value, _Namespace):
        return "".join(_readable(f"{name}.{key}", entry) for key, entry in value.items())
    if isinstance(value, ModuleType):
        return f"import {value.__name__}" + (f" as {name}\n" if name != value.__name__ else "\n")
    return "" if callable(value) else f"{name} = {value!r:.2000}\n"


def _refusal(function: FunctionType, line: int | None, problem: str) -> InputError:
    code = function.__code__
    place = f"{code.co_filename}, line {line or code.co_firstlineno}"
    return InputError(f"{place}, in {code.co_name}: {problem}")
