"""A rule with all that it uses, as data that can be named, sent and stored.

What runs is always rebuilt from this, so nothing can change a result without changing the digest.
"""

import ast
import base64
import builtins
import functools
import importlib
import io
import marshal
import pickle
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from opdyn._rules.source import bare


class Definition(NamedTuple):
    name: str
    file: str
    line: int
    text: str  # empty if Python kept none, as for `python -c`
    bytecode: str  # then this stands in
    uses: str  # a pickle of the names that it reads from outside, and of its defaults
    constants: str  # the plain ones among those, for people to read
    jitted: bool  # by its author
    attributes: tuple[str, ...]  # all that follow a dot


class Code(NamedTuple):
    """The rule is the first definition, and its helpers follow."""

    definitions: tuple[Definition, ...]
    digest: str

    @property
    def text(self) -> str:
        parts = (d.constants + (d.text or f"# {d.name}: no source") for d in self.definitions)
        return "\n\n".join(parts)

    def mentions(self, attribute: str) -> bool:
        return any(attribute in one.attributes for one in self.definitions)

    def as_json(self) -> list[dict[str, Any]]:
        return [one._asdict() | {"attributes": list(one.attributes)} for one in self.definitions]

    @classmethod
    def from_json(cls, data: list[dict[str, Any]], digest: str) -> "Code":
        found = (Definition(**one) for one in data)
        return cls(tuple(one._replace(attributes=tuple(one.attributes)) for one in found), digest)


@functools.lru_cache(maxsize=256)
def plain_function(code: Code) -> Callable[..., Any]:
    def as_written(function: FunctionType, definition: Definition) -> Any:
        return importlib.import_module("numba").njit(function) if definition.jitted else function

    return rebuild(code, as_written)


def rebuild(
    code: Code,
    wrap: Callable[[FunctionType, Definition], Any],
    convert: Callable[[Any], Any] = lambda value: value,
) -> Any:
    """Each function passes through `wrap`, and each value that one uses through `convert`."""
    functions = [_function(definition) for definition in code.definitions]
    rule = functions[0].__code__  # it is given its parameters by position
    count = rule.co_argcount + rule.co_kwonlyargcount
    functions[0].__code__ = rule.replace(co_argcount=count, co_kwonlyargcount=0)
    wrapped: list[Any] = [None] * len(functions)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, reference: Any) -> Any:
            kind, value = reference
            if kind == "function":
                return wrapped[value]
            if kind == "namespace":
                holder = ModuleType("namespace")  # Numba reads a module's attributes as constants
                vars(holder).update({name: convert(entry) for name, entry in value})
                return holder
            return importlib.import_module(value) if kind == "module" else set(value)

    def uses(definition: Definition) -> Any:
        return Unpickler(io.BytesIO(base64.b64decode(definition.uses))).load()

    pairs = list(zip(functions, code.definitions, strict=True))
    for k, (function, definition) in reversed(list(enumerate(pairs))):
        _, function.__defaults__, function.__kwdefaults__ = uses(definition)
        wrapped[k] = wrap(function, definition)
    for function, definition in pairs:  # only now can they all refer to each other
        names = {name: convert(value) for name, value in uses(definition)[0]}
        function.__globals__.update(names)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            cell.cell_contents = names[name]
    return wrapped[0]


def _function(definition: Definition) -> FunctionType:
    if definition.text:
        tree = ast.Module([bare(definition.text, definition.line)], [])
        module = compile(tree, definition.file, "exec", dont_inherit=True)
        code = next(constant for constant in module.co_consts if isinstance(constant, CodeType))
    else:
        code = marshal.loads(base64.b64decode(definition.bytecode))
    cells = tuple(CellType() for _ in code.co_freevars)
    # C code that imports, as NumPy's does, needs `__builtins__` among its caller's globals.
    return FunctionType(code, {"__name__": __name__, "__builtins__": builtins}, closure=cells)
