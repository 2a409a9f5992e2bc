"""Capturing a rule: from a live function to its `RuleCode`, by following every name that it reads.

The user's functions are kept as text and their constants as pickles, and both enter the digest.
Whatever cannot be rebuilt faithfully from those is refused, with its file and line.

Stores hold digests, so the pickle of an ordinary value must stay byte for byte as it is.
"""

import ast
import base64
import builtins
import contextlib
import functools
import hashlib
import inspect
import io
import marshal
import pickle
import pickletools
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._rules.code import RELEASED_HOMES, THIS_PYTHON, Definition, RuleCode, numpys_generator
from opdyn._rules.packages import (
    is_installed,
    is_library_file,
    is_standard,
    package_digest,
    package_of,
)
from opdyn._rules.rule import Rule
from opdyn._rules.source import (
    Reference,
    executed_part,
    nested_code,
    operations,
    references,
    source_text,
)

_GENERATOR_MODULES = ("numpy.random", "random", "_random")
_GENERATORS = ("Generator", "RandomState", "SeedSequence", "PCG64", "Philox", "Random")

# The classes that decorators make of a function, with the name under which each is applied again.
_DECORATORS = {
    "functools._lru_cache_wrapper": "cache",
    "numba.core.registry.CPUDispatcher": "numba.njit",
    "numba.np.ufunc.dufunc.DUFunc": "numba.vectorize",
    "numpy.vectorize": "numpy.vectorize",
}
_UNKNOWN_DECORATOR = "has a decorator that opdyn cannot follow; call a plain function instead"


class _Namespace(dict[str, Any]):
    """The attributes that a rule reads from a module, class or object, which stand in for it."""


class _Unfit(Exception):
    """The reason why a value cannot be part of a rule."""


class _Package(NamedTuple):
    """An installed package that a function imports as it runs."""

    name: str


class _Function(NamedTuple):
    """A function that is captured as text: the rule itself, or a helper."""

    function: Any
    decorator: str = ""  # a value of `_DECORATORS`
    chosen: tuple[tuple[str, Any], ...] = ()  # parameters set by `Rule.using`


def capture(rule: Rule) -> RuleCode:
    """Turn a rule, with every helper and constant that it reads, into data with a digest.

    Raises InputError if the rule uses something that cannot be captured.
    """
    found = [_Function(rule._function)]
    definitions, digest = list[Definition](), hashlib.sha256(rule._kind.encode())
    for one in found:  # it grows as helpers are met
        code = one.function.__code__
        names, lines = _names_read(one.function)
        # The rule's own defaults are parameters, which a model holds apart from the code.
        defaults = _defaults(one) if definitions else (None, None)
        for name, value in (*names.items(), ("a default", defaults)):
            try:
                _pickle(value, found)
            except (_Unfit, pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
                cause = error if isinstance(error, _Unfit) else "cannot be sent to a worker"
                raise _refusal(one.function, lines.get(name), f"{name} {cause}") from None
        uses = _pickle((sorted(names.items()), *defaults), found)
        text, line = source_text(code) or ("", code.co_firstlineno)
        executed = ast.unparse(executed_part(text, line)) if text else str(operations(code))
        digest.update(executed.encode() + uses)
        definitions.append(
            Definition(
                name=code.co_name,
                file=code.co_filename,
                line=line,
                text=text,
                bytecode="" if text else base64.b64encode(marshal.dumps(code)).decode(),
                python="" if text else THIS_PYTHON,
                uses=base64.b64encode(uses).decode(),
                constants="".join(_readable(name, value) for name, value in names.items()),
                decorator=one.decorator,
                attributes=tuple(sorted({n for part in nested_code(code) for n in part.co_names})),
            )
        )
    return RuleCode(tuple(definitions), digest.hexdigest()[:16])


def _defaults(helper: _Function) -> tuple[Any, Any]:
    """Return a helper's `__defaults__` and `__kwdefaults__`, with what `using` chose in place."""
    function, chosen = helper.function, dict(helper.chosen)
    positional, keywords = function.__defaults__, function.__kwdefaults__
    if positional:
        names = function.__code__.co_varnames[: function.__code__.co_argcount][-len(positional) :]
        positional = tuple(map(chosen.get, names, positional))
    return positional, keywords and {name: chosen.get(name, keywords[name]) for name in keywords}


def _names_read(function: FunctionType) -> tuple[dict[str, Any], dict[str, int]]:
    """Return the values that a function reads from outside, and a line for each, by name.

    Raises InputError, with that line, for a name that `_look_up` refuses.
    """
    scope = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            scope[name] = cell.cell_contents
    names, lines = _Namespace(), dict[str, int]()
    for reference in references(function.__code__):
        try:
            _look_up(reference, scope, names)
        except _Unfit as error:
            raise _refusal(function, reference.line, str(error)) from None
        lines.setdefault(reference.path[0], reference.line)
    return names, lines


def _look_up(reference: Reference, scope: dict[str, Any], into: _Namespace) -> None:
    """Find the value of a dotted name in `scope`, and put it in the namespace `into`.

    Of a user's object, or a module that is not `is_standard`, only the attribute read is kept. An
    import inside the function is kept as a `_Package`, unless it is standard. Raises `_Unfit` for
    an assignment, an undefined name, a random generator, or an import of what is not installed.
    """
    name, *attributes = reference.path
    if reference.operation == "IMPORT_NAME":
        if not is_installed(name):
            raise _Unfit(f"{name} is imported inside it; install that, or import it at the top")
        if not is_standard(name):
            into[f"import {name}"] = _Package(package_of(name))
        return
    if not reference.operation.startswith("LOAD"):
        raise _Unfit(f"it changes {name}, so one run would affect the next; return a value instead")
    if name not in scope:
        if not hasattr(builtins, name):
            raise _Unfit(f"{name} is not defined; define it, import it, or mend its spelling")
        return
    value = scope[name]
    while attributes and (_is_users_object(value) or _is_other_package(value)):
        if not hasattr(value, attributes[0]):
            raise _Unfit(f"{name} has no {attributes[0]}; mend its spelling")
        into = into.setdefault(name, _Namespace())
        if not isinstance(into, _Namespace):  # the rule also uses it whole
            return
        name, value = attributes[0], getattr(value, attributes.pop(0))
    into[name] = value
    _check_not_random(value)
    while attributes and isinstance(value, ModuleType):
        value = getattr(value, attributes.pop(0), None)
        _check_not_random(value)


def _check_not_random(value: Any) -> None:
    """Refuse a random generator, or its method, whose draws would depend on earlier runs."""
    kind = type(getattr(value, "__self__", value))
    if kind.__module__.startswith(_GENERATOR_MODULES) and kind.__name__ in _GENERATORS:
        raise _Unfit("it draws random numbers that no seed repeats; draw from its argument rng")


def _pickle(value: Any, found: list[_Function]) -> bytes:
    """Pickle a value to the same bytes in every process. Helpers that it holds join `found`."""
    pickler = _Pickler(buffer := io.BytesIO(), found)
    pickler.dump(value)
    data = buffer.getvalue()
    for one in pickler.public:
        name = one.__name__
        data = data.replace(_spelling(one.__module__, name), _spelling(RELEASED_HOMES[name], name))
    return pickletools.optimize(data) if pickler.public else data  # which mends its stated length


def _spelling(module: str, name: str) -> bytes:
    """Return the bytes by which a pickle names a function or a class."""
    words = (bytes([len(word)]) + word.encode() for word in (module, name))
    return b"".join(pickle.SHORT_BINUNICODE + word for word in words) + pickle.STACK_GLOBAL


class _Pickler(pickle.Pickler):
    """Writes helpers, modules and packages as references, which `code._Unpickler` resolves."""

    def __init__(self, file: io.BytesIO, found: list[_Function]) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # no memo, which would tell equal values from identical ones
        self._found = found
        self.public: set[Any] = set()  # opdyn's own functions and classes that it has met

    def persistent_id(self, value: Any) -> tuple[str, Any] | None:
        """Return a reference that stands for `value`, or None to pickle it in the usual way.

        A new helper joins `_found`, and a public name of opdyn joins `public`. Raises `_Unfit`
        for what a worker could not rebuild, such as an object of the user's own class.
        """
        if type(value) in (int, float, str, tuple, list):  # a large table has many
            return None
        if helper := self._helper(value):
            if helper not in self._found:
                self._found.append(helper)
            number, attributes = self._found.index(helper), _own_attributes(value)
            if attributes:
                return "function with attributes", (number, attributes)
            return "function", number
        if isinstance(value, _Namespace):
            return "namespace", sorted(value.items())
        if isinstance(value, _Package):
            return "package", (value.name, package_digest(value.name), None)
        if _is_users_object(value):
            raise _Unfit(
                "is, or holds, a class, object or module of your own; "
                "use functions, numbers, tuples and arrays"
            )
        if type(value) is object:
            raise _Unfit("is, or holds, a bare object(), which no copy equals; use None")
        if isinstance(value, set | frozenset):
            return "set", sorted(value, key=repr)
        if value is numpys_generator():
            return "numpy's generator", None  # SciPy's distributions hold it
        if self._wraps_a_helper(value):
            return "errstate", (_errstate_settings(value), value.__wrapped__)
        is_ours = isinstance(value, type | FunctionType) and package_of(value.__module__) == "opdyn"
        if is_ours and value.__name__ in RELEASED_HOMES:
            self.public.add(value)
        return _installed_reference(value)

    def _helper(self, value: Any) -> _Function | None:
        """Return the function to capture as text for `value`, or None if there is none."""
        if isinstance(value, Rule):
            defaults = Rule(value._kind, value._function, {})._parameters
            chosen = [(k, v) for k, v in value._parameters.items() if v is not defaults[k]]
            return _Function(value._function, chosen=tuple(chosen))
        decorator = _DECORATORS.get(f"{type(value).__module__}.{type(value).__name__}", "")
        if decorator == "numpy.vectorize" and (value.otypes or value.signature or value.excluded):
            return None
        function = getattr(value, "__wrapped__", None) if decorator else value
        if decorator == "cache" and not isinstance(function, FunctionType):
            helper = self._helper(function)  # as under Numba, whose results need no cache
            return helper if helper and helper.decorator else None
        if not isinstance(function, FunctionType):
            return None
        # Numba's pickle of a compiled function differs in every process, so its text is taken.
        is_taken = decorator.startswith("numba") or self._is_users(function)
        return _Function(function, decorator) if is_taken else None

    def _is_users(self, function: FunctionType) -> bool:
        """Say whether a function is the user's. The rule's own module counts even if installed."""
        is_beside = function.__globals__ is self._found[0].function.__globals__
        return is_beside or not is_library_file(function.__code__.co_filename)

    def _wraps_a_helper(self, value: Any) -> bool:
        """Say whether `value` is a decorator's wrapper round a helper or a `functools.partial`.

        Pickle would keep such a wrapper only by name.
        """
        if not callable(value) or isinstance(value, type | functools.partial):
            return False
        inner = inspect.unwrap(value)
        return inner is not value and bool(self._helper(inner) or type(inner) is functools.partial)


def _errstate_settings(wrapper: Any) -> dict[str, str]:
    """Return the arguments of the `np.errstate` that made a wrapper. Refuse other decorators."""
    for cell in (isinstance(wrapper, FunctionType) and wrapper.__closure__) or ():
        if type(cell.cell_contents) is np.errstate:
            inside: Any = cell.cell_contents(np.geterr)
            one, other = (np.errstate(all=outside)(inside)() for outside in ("warn", "raise"))
            return {error: action for error, action in one.items() if other[error] == action}
    raise _Unfit(_UNKNOWN_DECORATOR)


def _installed_reference(value: Any) -> tuple[str, Any] | None:
    """Return a reference to a module, function or class, with the digest of its package.

    Python's library, opdyn and its scientific dependencies get no digest: their modules go by name,
    and their members, like any other value, give None. Raises `_Unfit` if it is not installed.
    """
    if isinstance(value, ModuleType):
        module, name = value.__name__, ""
    elif isinstance(value, type) or inspect.isfunction(value) or inspect.isbuiltin(value):
        module, name = value.__module__, value.__qualname__
    else:
        return None
    if module is None or is_standard(module) or "<" in name:  # pickle refuses local names
        return None if name else ("module", module)
    if not is_installed(module):
        raise _Unfit(_UNKNOWN_DECORATOR)
    return "package", (package_of(module), package_digest(package_of(module)), f"{module}:{name}")


def _own_attributes(helper: Any) -> list[tuple[str, Any]]:
    """List the attributes that a user has set on a function or a rule, as in `decay.rate = 2`."""
    if not isinstance(helper, FunctionType | Rule):
        return []
    # `functools.wraps` copies those of the function that it wraps.
    wrapped = getattr(helper, "__wrapped__", None)
    internal = (
        Rule.__annotations__ if isinstance(helper, Rule) else getattr(wrapped, "__dict__", ())
    )
    attributes = vars(helper).items()
    return sorted((k, v) for k, v in attributes if not k.startswith("__") and k not in internal)


def _is_users_object(value: Any) -> bool:
    """Say whether a value is a user's own module, class or instance, or a `SimpleNamespace`."""
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)  # it may have the name of an installed one
        return not is_installed(value.__name__) or bool(file and not is_library_file(file))
    if inspect.isroutine(value) and not hasattr(value, "__wrapped__"):
        return False  # Cython's functions are of a class that no module holds
    kind = value if isinstance(value, type) else type(value)
    return kind is SimpleNamespace or not is_installed(kind.__module__)


def _is_other_package(value: Any) -> bool:
    """Say whether a value is a module outside Python, opdyn and its scientific dependencies.

    A user's own module counts too.
    """
    return isinstance(value, ModuleType) and not is_standard(value.__name__)


def _readable(name: str, value: Any) -> str:
    """Return the lines of Python that define a module or a constant, for readers of a store.

    A value's text is cut at 2,000 characters. A callable or a `_Package` gives no line.
    """
    if isinstance(value, _Namespace):
        return "".join(_readable(f"{name}.{key}", entry) for key, entry in value.items())
    if isinstance(value, ModuleType):
        return f"import {value.__name__}" + (f" as {name}\n" if name != value.__name__ else "\n")
    return "" if callable(value) or isinstance(value, _Package) else f"{name} = {value!r:.2000}\n"


def _refusal(function: FunctionType, line: int | None, problem: str) -> InputError:
    """Make the error that names a function's file and line, and what is wrong there."""
    code = function.__code__
    place = f"{code.co_filename}, line {line or code.co_firstlineno}"
    return InputError(f"{place}, in {code.co_name}: {problem}")
