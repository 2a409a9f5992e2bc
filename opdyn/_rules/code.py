"""A rule with all that it uses, as data that can be hashed, sent to workers and stored.

What runs is always rebuilt from this data, never the user's live function, so a later edit cannot
change a result without changing the digest.
"""

import ast
import base64
import builtins
import hashlib
import importlib
import io
import marshal
import pickle
import pkgutil
import sys
from collections.abc import Callable, Sequence
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._rules.packages import is_installed, package_digest
from opdyn._rules.source import (
    attribute_names,
    executed_part,
    jump_targets,
    list_generators,
    remove_annotations,
)

THIS_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

# A pickle names a class or function by its module. For opdyn's own, that is the module of release
# 1.1, so that a rule with `from opdyn import State` keeps its digest wherever `State` is moved.
RELEASED_HOMES = {
    name: f"opdyn.{module}"
    for module, names in {
        "_spec.model": ["Model"],
        "_spec.point": ["Result"],
        "_spec.state": ["State"],
        "_spec.verdict": ["Verdict"],
        "_run.single": ["LiveRun", "advance", "classify", "run"],
        "_assemble.apply": ["apply"],
        "_assemble.clusters": ["clusters"],
        "_assemble.results": ["open_results"],
        "_assemble.states": ["final_state"],
        "_statistics.crossing": ["crossing"],
        "_statistics.shares": ["shares"],
        "_statistics.survival": ["survival"],
        "_sweep.api": ["merge", "sweep"],
        "_pictures": ["plot"],
    }.items()
    for name in names
}


class Definition(NamedTuple):
    """One captured function: the rule itself, or a helper."""

    name: str
    file: str
    line: int
    text: str  # empty for a lambda, or if Python kept none, as for `python -c`
    bytecode: str  # stands in for a missing text
    python: str  # the version that made the bytecode, such as "3.12"
    uses: str  # a pickle of the names that it reads from outside, and of its defaults
    constants: str  # the plain ones among those names, for people to read
    decorator: str  # "cache", "numba.njit", "numba.vectorize", "numpy.vectorize" or none
    attributes: tuple[str, ...]  # every global name, and every name that follows a dot

    def quote(self, line: int) -> str:
        """Return the source at a line of the file, or "" if this function's text lacks it."""
        lines = self.text.split("\n")
        return lines[line - self.line].strip() if 0 <= line - self.line < len(lines) else ""

    def code(self, for_numba: bool = False) -> CodeType:
        """Compile the function's text, or load its bytecode if this Python can run that.

        `for_numba`, generators in the text become lists where that means the same. Inner functions
        lose their annotations, which from Python 3.14 on are a function that Numba would compile.
        """
        if self.text:
            tree = ast.Module([executed_part(self.text, self.line)], [])
            if for_numba:
                list_generators(tree)
                remove_annotations(tree)
            module = compile(tree, self.file, "exec", dont_inherit=True)
            return next(one for one in module.co_consts if isinstance(one, CodeType))
        if self.python != THIS_PYTHON:
            made_by = f"Python {self.python}" if self.python else "an unknown Python"
            raise InputError(
                f"{self.file}, line {self.line}: {self.name} is kept as bytecode of {made_by}, "
                f"which Python {THIS_PYTHON} cannot run; use the same Python, or the rules' file"
            )
        return marshal.loads(base64.b64decode(self.bytecode))


class RuleCode(NamedTuple):
    """A captured rule. The rule is the first definition, and its helpers follow."""

    definitions: tuple[Definition, ...]
    digest: str

    @property
    def text(self) -> str:
        """The source of the rule and its helpers, with their constants, for people to read."""
        parts = (d.constants + (d.text or f"# {d.name}: no source") for d in self.definitions)
        return "\n\n".join(parts)

    @property
    def cache_key(self) -> str:
        """A name for the compiled code. Unlike the digest, it covers where bytecode jumps to."""
        jumps = [jump_targets(one.code()) for one in self.definitions if not one.text]
        named = (self.definitions[0].name, self.digest, jumps)
        return hashlib.sha256(str(named).encode()).hexdigest()[:16]

    def mentions(self, name: str) -> bool:
        """Say whether the rule or a helper uses a global name, or an attribute, of this name."""
        return any(name in one.attributes for one in self.definitions)

    def changes(self) -> tuple[str, ...]:
        """Name the attributes that the rule or a helper assigns, and `links` if they move any."""
        functions = [one.code() for one in self.definitions]
        assigned = {name for one in functions for name in attribute_names(one, assigned=True)}
        read = {name for one in functions for name in attribute_names(one, assigned=False)}
        return tuple(sorted(assigned | ({"links"} if read & {"link", "unlink"} else set())))

    def as_json(self) -> list[dict[str, Any]]:
        """Return the definitions as a store keeps them."""
        return [one._asdict() | {"attributes": list(one.attributes)} for one in self.definitions]

    @classmethod
    def from_json(cls, data: list[dict[str, Any]], digest: str, python: str) -> "RuleCode":
        """Read what `as_json` returned. `python` made the bytecode that names no version."""
        definitions = []
        for stored in data:
            # Release 1.1 kept no version of Python, and knew only one decorator.
            fields = {"python": python, "decorator": "numba.njit" * stored.get("jitted", False)}
            fields |= {name: stored[name] for name in Definition._fields if name in stored}
            fields["attributes"] = tuple(stored["attributes"])
            definitions.append(Definition(**fields))
        return cls(tuple(definitions), digest)


class Rebuilt:
    """New functions made from a rule's code, which share nothing with the user's own.

    Call `link` to give them their helpers and constants.
    """

    def __init__(self, code: RuleCode, for_numba: bool = False) -> None:
        self.definitions = code.definitions
        self.functions = [_new_function(one.code(for_numba)) for one in code.definitions]
        self.modules: set[str] = set()  # those that it uses, or that its constants come from
        self.namespaces: list[ModuleType] = []
        self._helpers: list[set[int]] = []  # for each function, those that it refers to

        rule = self.functions[0].__code__  # it is given its parameters by position
        count = rule.co_argcount + rule.co_kwonlyargcount
        self.functions[0].__code__ = rule.replace(co_argcount=count, co_kwonlyargcount=0)
        for one in code.definitions:
            unpickler = _Unpickler(one, self.functions, lambda value: value)
            unpickler.load()
            self._helpers.append(unpickler.helpers)
            self.modules |= unpickler.modules

    def is_recursive(self, number: int) -> bool:
        """Say whether the function of this number calls itself, directly or through others."""
        reached = list(self._helpers[number])
        for helper in reached:  # it grows as helpers are met
            reached += self._helpers[helper].difference(reached)
        return number in reached

    def link(
        self, wrap: Callable[[int], Any], convert: Callable[[Any], Any] = lambda value: value
    ) -> Any:
        """Give each function what it uses, and return the rule, ready to be called.

        `wrap(number)` returns what stands for a function, such as its compiled form. Every
        constant passes through `convert`.
        """
        wrapped = list[Any](self.functions)
        pairs = list(zip(self.functions, self.definitions, strict=True))
        # Numba reads a function's defaults as it wraps it, and those may be later helpers.
        for number, (function, definition) in reversed(list(enumerate(pairs))):
            _, defaults, function.__kwdefaults__ = _Unpickler(definition, wrapped, convert).load()
            function.__defaults__ = convert(defaults)
            wrapped[number] = wrap(number)
        for function, definition in pairs:  # only now can they all refer to each other
            unpickler = _Unpickler(definition, wrapped, convert)
            names = {name: convert(value) for name, value in unpickler.load()[0]}
            self.namespaces += unpickler.namespaces
            function.__globals__.update(names)
            cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
            for name, cell in cells:
                cell.cell_contents = names[name]
        return wrapped[0]


class _Unpickler(pickle.Unpickler):
    """Loads what one function uses, and resolves the references that `capture` wrote."""

    def __init__(
        self, definition: Definition, functions: Sequence[Any], convert: Callable[[Any], Any]
    ) -> None:
        super().__init__(io.BytesIO(base64.b64decode(definition.uses)))
        self._name, self._functions, self._convert = definition.name, functions, convert
        self.helpers: set[int] = set()
        self.modules: set[str] = set()
        self.namespaces: list[ModuleType] = []

    def find_class(self, module: str, name: str) -> Any:
        """Import a class or function, and note its module. `RELEASED_HOMES` lead to `opdyn`."""
        self.modules.add(module)
        return super().find_class("opdyn" if RELEASED_HOMES.get(name) == module else module, name)

    def persistent_load(self, reference: tuple[str, Any]) -> Any:
        """Return the value that a reference stands for, and note its helper, module or namespace.

        A helper gets its stored attributes back. Raises InputError if a package has changed, or
        if the kind of reference is unknown.
        """
        match reference:
            case "function", number:
                self.helpers.add(number)
                return self._functions[number]
            case "function with attributes", (number, attributes):
                vars(self._functions[number]).update(attributes)
                return self.persistent_load(("function", number))
            case "namespace", attributes:
                holder = ModuleType("namespace")  # Numba reads a module's attributes as constants
                vars(holder).update({name: self._convert(value) for name, value in attributes})
                self.namespaces.append(holder)
                return holder
            case "module", name:
                self.modules.add(name)
                return importlib.import_module(name)
            case "package", (package, digest, member):
                self._check_unchanged(package, digest)
                self.modules.add(package)
                return member and pkgutil.resolve_name(member)
            case "errstate", (settings, function):
                return np.errstate(**settings)(function)
            case "set", members:
                return set(members)
            case "numpy's generator", _:
                return numpys_generator()
        raise InputError(f"{self._name} was stored by a later opdyn; upgrade opdyn")

    def _check_unchanged(self, package: str, digest: str) -> None:
        """Refuse to go on if an installed package is not as it was when the rule was captured."""
        if not is_installed(package) or package_digest(package) != digest:
            raise InputError(
                f"{self._name} uses the package {package}, which is missing here or has changed "
                "since the rule was read; install the same version everywhere, and start again"
            )


def numpys_generator() -> Any:
    """Return the global generator behind `np.random.rand` and its like."""
    return np.random.rand.__self__  # type: ignore[attr-defined]


def _new_function(code: CodeType) -> FunctionType:
    """Make a function with globals of its own, and with enclosed variables that are still empty."""
    cells = tuple(CellType() for _ in code.co_freevars)
    # C code that imports, as NumPy's does, needs `__builtins__` among its caller's globals.
    return FunctionType(code, {"__name__": __name__, "__builtins__": builtins}, closure=cells)
