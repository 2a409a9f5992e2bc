"""The decorators that make a function a rule."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

from opdyn._errors import InputError, suggestion

ARGUMENTS = {
    "influence": ("me", "other", "delta"),
    "movement": ("me", "rng"),
    "action": ("me", "rng", "step"),
    "measure": ("model", "state"),
    "start": ("model", "rng"),
    "stop": ("model", "state", "step"),
}
COMPILED = ("influence", "movement", "action")

_collectors: list[list["Rule"]] = []


class Rule:
    """A function that opdyn calls. It stays an ordinary function, which a test can call too."""

    def __init__(self, kind: str, function: Any, chosen: dict[str, Any] | None = None) -> None:
        function = getattr(function, "py_func", function)  # one that its author gave to Numba
        if not isinstance(function, FunctionType) or function.__name__ == "<lambda>":
            raise InputError(f"@opdyn.{kind} goes on the line above a def, without brackets")
        functools.update_wrapper(self, function)
        self._kind, self._function, self._name = kind, function, function.__name__
        self._parameters = _defaults(self) | (chosen or {})
        for made in _collectors if chosen is None else ():
            made.append(self)

    def using(self, **parameters: Any) -> "Rule":
        """The same rule, with other values for its keyword arguments."""
        for name in parameters.keys() - self._parameters.keys():
            raise InputError(f"{self._name}.{name}: {unknown_parameter(name, self._parameters)}")
        return Rule(self._kind, self._function, self._parameters | parameters)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        given = inspect.signature(self._function).bind_partial(*arguments, **keywords).arguments
        return self._function(**self._parameters | given)

    def __repr__(self) -> str:
        return f"<{self._kind} {spelt(self._name, self._parameters)}>"

    @property
    def _place(self) -> str:
        code = self._function.__code__
        return f"{code.co_filename}, line {code.co_firstlineno}"


def influence(function: Callable[..., Any]) -> Rule:
    """`(me, other, delta)` to `(pull, weight)`: how one agent pulls another. Compiled."""
    return Rule("influence", function)


def movement(function: Callable[..., Any]) -> Rule:
    """`(me, rng)` to `(dx, dy)`: where an agent goes. Compiled."""
    return Rule("movement", function)


def action(function: Callable[..., Any]) -> Rule:
    """`(me, rng, step)` to the agent's new opinion: what happens to it alone. Compiled."""
    return Rule("action", function)


def measure(function: Callable[..., Any]) -> Rule:
    """`(model, state)` to a number."""
    return Rule("measure", function)


def start(function: Callable[..., Any]) -> Rule:
    """`(model, rng)` to the `State` at step 0. `rng` is a NumPy Generator."""
    return Rule("start", function)


def stop(function: Callable[..., Any]) -> Rule:
    """`(model, state, step)` to whether the run should end."""
    return Rule("stop", function)


@contextlib.contextmanager
def collected() -> Iterator[list[Rule]]:
    """The rules that are defined meanwhile."""
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


def spelt(name: str, parameters: dict[str, Any]) -> str:
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in parameters.items())})"


def unknown_parameter(name: str, known: dict[str, Any]) -> str:
    cure = suggestion(name, known) if known else "give it a keyword argument with a default"
    return f"the rule has no such parameter; {cure}"


def _defaults(rule: Rule) -> dict[str, Any]:
    expected = ARGUMENTS[rule._kind]
    present = list(inspect.signature(rule._function, follow_wrapped=False).parameters.values())
    leading, rest = present[: len(expected)], present[len(expected) :]
    in_place = all(
        one.kind is one.POSITIONAL_OR_KEYWORD
        and one.default is one.empty
        and (one.name == name or one.name not in ("rng", "step", *expected))
        for one, name in zip(leading, expected, strict=False)
    )
    if len(leading) < len(expected) or not in_place or any(p.default is p.empty for p in rest):
        raise InputError(
            f"{rule._place}: {rule._kind} {rule._name} has the wrong arguments; write "
            f"def {rule._name}({', '.join(expected)}), then any parameters, each with a default"
        )
    return {one.name: one.default for one in rest}
