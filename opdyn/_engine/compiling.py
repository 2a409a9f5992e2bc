"""Compiling an update, influence, action or movement, and explaining why one cannot be.

Built-in rules take the same path as users'. `python_semantics` keeps the meaning of the Python.
Numba's errors are reworded for people who have never seen Numba: the file, the line and the cause.
"""

import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from opdyn._engine.agents import AgentView
from opdyn._engine.checked_calls import CHANGES_A_CONSTANT, REFUSED
from opdyn._engine.python_semantics import Origin, jit_like_python
from opdyn._engine.rng import RNG_METHODS, rng_type
from opdyn._engine.world import WORLD_MEMBERS
from opdyn._errors import InputError, suggestion
from opdyn._rules.built_in import built_in_code
from opdyn._rules.code import Definition, Rebuilt, RuleCode
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.rule import ARGUMENTS
from opdyn._rules.source import has_loop

# The types of the arguments that are not agents.
_ARGUMENT_TYPES = {"delta": types.float64, "rng": rng_type, "step": types.int64}

# What each kind of rule returns: how many numbers, and in words.
_RESULTS = {
    "update": (0, "nothing; assign to me.opinion instead"),
    "influence": (2, "two numbers, (pull, weight)"),
    "movement": (2, "two whole numbers, (dx, dy)"),
    "action": (1, "one number, the new opinion"),
}

_USABLE = "a compiled rule can use numbers, tuples, if, for, math, most of NumPy, and helpers"

# Patterns in Numba's errors, each with our words for it. The first that matches is used.
_CAUSES = {
    REFUSED + r"(.*)": "{}",
    r"Untyped global name '(\w+)'": "{} cannot be used here; " + _USABLE,
    r"Unknown attribute '(\w+)' of type Module": "{} cannot be used here; " + _USABLE,
    r"module '[\w.]+' has no attribute '(\w+)'": "{} is misspelt, or not in that module",
    r"Unknown attribute '(\w+)' of type": "that value has no {}",
    r"Use of unsupported NumPy function '([\w.]+)'": "{} cannot be used here; " + _USABLE,
    r"Type of variable '\$\d+call": "this use of := cannot be compiled; assign on its own line",
    r"Can't unify return type": "it does not return the same kind of value on every path",
    r"Cannot unify .* for '(\w+)": "{} is given two different kinds of value; use two names",
    r"Invalid use of (?:float|int)64 with parameters": "a number is called like a function",
    r"(?:too many|missing a required|unexpected keyword) ": "a call has the wrong arguments",
    r"setitem\(readonly": CHANGES_A_CONSTANT,
    r"yield in a closure": "a generator cannot be used here; write a for loop",
    r"op-code encountered: null": "a variable of an inner function may have no value; give it one",
    r">>> (\w+)\((?:reflected )?list": "{} takes no list here; give it np.array([...])",
    r"No implementation of function .*?(?:function|class|ufunc) '?([\w.]+)": (
        "{} cannot be applied to these values; " + _USABLE
    ),
}


@dataclass(frozen=True)
class RuleCheck:
    """A call that compiles one rule by itself, and raises InputError if that cannot be done."""

    rule: FrozenRule
    code: RuleCode
    function: Any  # Numba's dispatcher
    view: AgentView
    has_loops: bool  # or recursion, so that it may never return

    def __call__(self) -> None:
        """Compile the rule for the arguments that the engine gives it, and check its result."""
        kinds = _ARGUMENT_TYPES | dict(self.view.arguments)
        leading = (kinds.get(name, self.view.type) for name in ARGUMENTS[self.rule.kind])
        signature = (*leading, *map(numba.typeof, self.rule.parameters.values()))
        try:
            with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
                self.function.compile(signature)
        except Exception as error:  # Numba raises many kinds
            text = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # without colours
            where, line = _place_of_error(self.code, text)
            raise _refusal(self.rule, where, line, _cause(text, self.view.fields)) from None
        result = self.function.overloads[signature].signature.return_type
        if problem := _wrong_result(self.rule.kind, result, self.view.has_vectors):
            raise _refusal(self.rule, self.code.definitions[0], None, problem)


class CompiledRule(NamedTuple):
    """A rule in the form that the engine's stages call. Numba compiles it along with them."""

    function: Callable[..., Any]
    see: Callable[..., Any]  # from (state, place in the arrays, number) to the agent that it takes
    scale: int  # compiled in, since dividing by a circle's is then a mere product
    parameters: tuple[Any, ...]
    check: RuleCheck


def compiled_rule(rule: FrozenRule, view: AgentView, scale: int = 1) -> CompiledRule:
    """Prepare a rule for this view of agents. In fixed point, an opinion of 1 is `scale` ticks.

    Raises InputError where `code_of` or `_jit` does.
    """
    code, parameters = code_of(rule), tuple(rule.parameters.values())
    key = rule.kind, rule.name, code, "".join(type(value).__name__[0] for value in parameters)
    if key not in _jitted:
        _jitted[key] = _jit(rule, code, key[-1])
    function, has_loops = _jitted[key]
    check = RuleCheck(rule, code, function, view, has_loops)
    return CompiledRule(function, view.see, scale, parameters, check)


def code_of(rule: FrozenRule) -> RuleCode:
    """Return a rule's code. Raise InputError for a store's that the user has not asked to run."""
    rule.check_runnable()
    return rule.code or built_in_code(rule.name)


# What `_jit` has returned. Stages are cached by their functions, so each rule must have just one.
_jitted: dict[tuple[str, str, RuleCode, str], tuple[Any, bool]] = {}


def _jit(rule: FrozenRule, code: RuleCode, parameter_types: str) -> tuple[Any, bool]:
    """Return Numba's dispatcher for a rule, and whether the rule has loops or recursion.

    Raises InputError if the rule itself, or a cached helper, is recursive. The parameters' types
    are part of the compiled name, so that each set of them is checked.
    """
    rebuilt, key = Rebuilt(code, for_numba=True), f"{rule.name}_{code.cache_key}{parameter_types}"

    def jit(number: int) -> Any:
        function, definition = rebuilt.functions[number], code.definitions[number]
        is_recursive = rebuilt.is_recursive(number)
        if is_recursive and (number == 0 or definition.decorator == "cache"):
            cause = "only a helper with no cache may call itself here; write a loop instead"
            raise _refusal(rule, definition, None, cause)
        _make_keywords_positional(function)
        function.__qualname__ = f"{definition.name}_{number}_{key}"
        origin = Origin(f"{rule.kind} {rule.name}", definition, number == 0, is_recursive)
        return jit_like_python(function, origin)

    functions = enumerate(rebuilt.functions)
    has_loops = any(has_loop(one.__code__) or rebuilt.is_recursive(k) for k, one in functions)
    return rebuilt.link(jit, _as_constant), has_loops


def _make_keywords_positional(function: FunctionType) -> None:
    """Make a function's keyword-only arguments ordinary, in place: Numba misplaces their defaults.

    Nothing changes if one of them has no default, or if the function takes `*args`.
    """
    code, defaults = function.__code__, function.__kwdefaults__ or {}
    if len(defaults) == code.co_kwonlyargcount > 0 and not code.co_flags & inspect.CO_VARARGS:
        count = code.co_argcount + code.co_kwonlyargcount
        function.__code__ = code.replace(co_argcount=count, co_kwonlyargcount=0)
        function.__defaults__ = (*(function.__defaults__ or ()), *defaults.values())


def _as_constant(value: Any) -> Any:
    """Return a captured value with tuples for its lists, and make its arrays read-only in place."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return tuple(map(_as_constant, value)) if type(value) in (list, tuple) else value


def _wrong_result(kind: str, result: Any, has_vectors: bool) -> str | None:
    """Say what is wrong with the type that a rule of this kind returns, if anything is.

    Where opinions are vectors, so is an action's result, and an influence's pull.
    """
    count, wanted = _RESULTS[kind]
    if not count:
        return None if isinstance(result, types.NoneType) else f"it must return {wanted}"
    values = list(result) if isinstance(result, types.BaseTuple) and count > 1 else [result]
    if has_vectors and kind != "movement":
        wanted = "(pull, weight), whose pull is an array" if count > 1 else "an array, the opinion"
        values[0] = getattr(values[0], "dtype", None)
    are_real = all(isinstance(one, types.Integer | types.Float | types.Boolean) for one in values)
    if are_real and len(values) == count:
        return None
    has_gap = isinstance(result, types.Optional | types.NoneType)
    return f"it must return {wanted}" + has_gap * ", but some path returns nothing"


def _cause(text: str, fields: tuple[str, ...]) -> str:
    """Reword the text of Numba's error as a cause with its cure. `fields` are an agent's."""
    if found := re.search(r"Unknown attribute '(\w+)' of type (Agents?|World|rng)", text):
        name, owner = found.groups()
        if owner == "rng":
            return f"rng has no {name}; choose from {', '.join(RNG_METHODS)}"
        if owner == "World":
            return f"world has no {name}; {suggestion(name, WORLD_MEMBERS)}"
        if owner == "Agents":
            return f"a list of agents has no {name}; use len, an index, a for loop or weight(k)"
        if name in ("met", "heard"):
            return f"{name} is known only after the influence, to actions and movement"
        return f"agents have no {name}; {suggestion(name, fields)} (or list it under traits)"
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, text):
            return cause.format(*found.groups())
    said = next((s for s in text.splitlines() if s.strip() and not s.startswith("Failed in")), "")
    return f"{said:.120}; {_USABLE}"


def _place_of_error(code: RuleCode, text: str) -> tuple[Definition, int | None]:
    """Find the function of the user's, and if possible the line, that Numba's error is about."""
    # Numba names the innermost place first.
    places = re.findall(r'File "(.*?)", line (\d+)', text) + re.findall(r"at (.*?) \((\d+)\)", text)
    for file, line in places:
        for one in code.definitions:
            inside = not one.text or 0 <= int(line) - one.line <= one.text.count("\n")
            if inside and one.file.endswith(file.rpartition("/")[2]):
                return one, int(line)
    # Some errors name only an attribute.
    for read, assigned in re.findall(r"has no attribute '(\w+)'|\)\.(\w+) = ", text):
        pattern = rf"\.{read}\b" if read else rf"\.{assigned} *[-+*/]?=[^=]"
        for one in code.definitions:
            if found := re.search(pattern, one.text):
                return one, one.line + one.text.count("\n", 0, found.start())
    return code.definitions[0], None


def _refusal(rule: FrozenRule, where: Definition, line: int | None, cause: str) -> InputError:
    """Make the error that quotes a line of a rule, or its `def`, and says why it cannot compile."""
    if line is None:
        lines = where.text.split("\n")
        line = where.line + next((k for k, text in enumerate(lines) if "def " in text), 0)
    quoted = f"\n    {where.quote(line)}" if where.text else ""
    return InputError(
        f"{where.file}, line {line}: {rule.kind} {rule.name} cannot be compiled: {cause}{quoted}"
    )
