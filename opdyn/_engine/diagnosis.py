"""Numba's errors, for people who have never seen Numba: the file, the line and the cause."""

import re
from typing import Any

from numba import types

from opdyn._engine.draws import METHODS
from opdyn._errors import InputError, suggestion
from opdyn._rules.code import Code, Definition
from opdyn._rules.frozen import FrozenRule

_USABLE = "a compiled rule can use numbers, tuples, if, for, math, most of NumPy, and helpers"
_RESULTS = {
    "influence": "two numbers, (pull, weight)",
    "movement": "two whole numbers, (dx, dy)",
    "action": "one number, the new opinion",
}
_CAUSES = {
    r"Untyped global name '(\w+)'": "{} cannot be used here; " + _USABLE,
    r"Unknown attribute '(\w+)' of type Module": "{} cannot be used here; " + _USABLE,
    r"module '[\w.]+' has no attribute '(\w+)'": "{} is misspelt, or not in that module",
    r"Unknown attribute '(\w+)' of type": "that value has no {}",
    r"Use of unsupported NumPy function '([\w.]+)'": "{} cannot be used here; " + _USABLE,
    r"(?:Cannot resolve setattr|No definition for lowering Agent).*\.(\w+) = ": (
        "a rule cannot change an agent's {}; return the new value instead"
    ),
    r"Can't unify return type": "it does not return the same kind of value on every path",
    r"Cannot unify .* for '(\w+)": "{} is given two different kinds of value; use two names",
    r"Invalid use of (?:float|int)64 with parameters": "a number is called like a function",
    r"(?:too many|missing a required|unexpected keyword) ": "a call has the wrong arguments",
    r"No implementation of function .*?(?:function|class|ufunc) '?([\w.]+)": (
        "{} cannot be applied to these values; " + _USABLE
    ),
}


def explain(rule: FrozenRule, code: Code, error: Exception, fields: tuple[str, ...]) -> InputError:
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    return _refusal(rule, *_place(code, text), _cause(text, fields))


def explain_result(rule: FrozenRule, code: Code, result: Any) -> InputError | None:
    is_pair = isinstance(result, types.BaseTuple) and len(result) == 2
    numbers = list(result) if is_pair else [result]
    are_real = all(isinstance(n, types.Integer | types.Float | types.Boolean) for n in numbers)
    if are_real and is_pair == (rule.kind != "action"):
        return None
    has_gap = isinstance(result, types.Optional | types.NoneType)
    problem = f"it must return {_RESULTS[rule.kind]}" + has_gap * ", but some path returns nothing"
    return _refusal(rule, code.definitions[0], None, problem)


def _cause(text: str, fields: tuple[str, ...]) -> str:
    if found := re.search(r"Unknown attribute '(\w+)' of type (Agent|rng)", text):
        name, owner = found.groups()
        if owner == "rng":
            return f"rng has no {name}; choose from {', '.join(METHODS)}"
        if name in ("met", "heard"):
            return f"{name} is known only after the influence, to actions and movement"
        return f"agents have no {name}; {suggestion(name, fields)} (or list it under traits)"
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, text):
            return cause.format(*found.groups())
    said = next((s for s in text.splitlines() if s.strip() and not s.startswith("Failed in")), "")
    return f"{said:.120}; {_USABLE}"


def _place(code: Code, text: str) -> tuple[Definition, int | None]:
    """Numba names the innermost place first."""
    for file, line in re.findall(r'File "(.*?)", line (\d+)', text) + re.findall(
        r"at (.*?) \((\d+)\)", text
    ):
        for one in code.definitions:
            inside = not one.text or 0 <= int(line) - one.line <= one.text.count("\n")
            if inside and one.file.endswith(file.rpartition("/")[2]):
                return one, int(line)
    # Some errors name only an attribute.
    for attribute in re.findall(r"has no attribute '(\w+)'|\)\.(\w+) = ", text):
        pattern = rf"\.{attribute[0]}\b" if attribute[0] else rf"\.{attribute[1]} *[-+*/]?=[^=]"
        for one in code.definitions:
            if found := re.search(pattern, one.text):
                return one, one.line + one.text.count("\n", 0, found.start())
    return code.definitions[0], None


def _refusal(rule: FrozenRule, where: Definition, line: int | None, cause: str) -> InputError:
    lines = where.text.split("\n")
    if line is None:
        line = where.line + next((k for k, text in enumerate(lines) if "def " in text), 0)
    quoted = f"\n    {lines[line - where.line].strip()}" if where.text else ""
    return InputError(
        f"{where.file}, line {line}: {rule.kind} {rule.name} cannot be compiled: {cause}{quoted}"
    )
