"""Compiling a rule, a user's or a built-in one."""

import functools
import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numba
from numba import types

from opdyn._engine.agents import sight
from opdyn._engine.diagnosis import explain, explain_result
from opdyn._engine.draws import rng_type
from opdyn._engine.part import Code as Compiled
from opdyn._kernel.jit import users
from opdyn._rules.built_in import built_in
from opdyn._rules.capture import capture
from opdyn._rules.code import Code, rebuild
from opdyn._rules.frozen import FrozenRule


class CompiledRule(NamedTuple):
    function: Compiled
    see: Compiled  # (run, i, number) to the agent that it takes
    scale: int  # compiled in, since dividing by a circle's is then a mere product
    parameters: tuple[Any, ...]
    check: Callable[[], None]  # raises InputError if it cannot be compiled
    counts: bool  # whether it reads `met` or `heard`


def compiled_rule(rule: FrozenRule, traits: tuple[str, ...], scale: int) -> CompiledRule:
    rule.check_runnable()
    code, parameters = rule.code or _built_in_code(rule.name), tuple(rule.parameters.values())
    see, agent = sight(traits, scale, rule.kind != "influence")
    # The kinds of its parameters are in its name, so that each set of them is checked.
    function = _function(code, "".join(type(value).__name__[0] for value in parameters))

    def check() -> None:
        leading = {
            "influence": (agent, agent, types.float64),
            "movement": (agent, rng_type),
            "action": (agent, rng_type, types.int64),
        }[rule.kind]
        signature = (*leading, *map(numba.typeof, parameters))
        try:
            with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
                function.compile(signature)
        except Exception as error:  # Numba raises many kinds
            raise explain(rule, code, error, agent.fields) from None
        if problem := explain_result(
            rule, code, function.overloads[signature].signature.return_type
        ):
            raise problem

    counts = code.mentions("met") or code.mentions("heard")
    return CompiledRule(function, see, scale, parameters, check, counts)


@functools.cache
def _built_in_code(name: str) -> Code:
    return capture(built_in(name))


@functools.cache
def _function(code: Code, kinds: str) -> Any:
    def compile_(function: FunctionType, definition: Any) -> Any:
        function.__qualname__ = f"{definition.name}_{code.digest}{kinds}"
        return users(function)

    return rebuild(code, compile_, _as_constant)


def _as_constant(value: Any) -> Any:
    """Numba takes a tuple from outside a function, but not a list."""
    return tuple(map(_as_constant, value)) if type(value) in (list, tuple) else value
