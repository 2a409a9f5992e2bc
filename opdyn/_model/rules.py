"""Choosing rules, by name or as functions, and giving them their parameters."""

import functools
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from opdyn._errors import InputError, suggestion
from opdyn._model.fields import FieldError, keyword, real, under, whole
from opdyn._model.keys import LETTERS
from opdyn._model.scope import current_scope
from opdyn._rules.built_in import BUILT_IN, built_in
from opdyn._rules.capture import capture
from opdyn._rules.frozen import FrozenRule, meaning_of
from opdyn._rules.rule import COMPILED, Rule, unknown_parameter

# The type of a field that `choose` has filled.
Chosen = Annotated[
    FrozenRule,
    PlainValidator(lambda rule: rule, json_schema_input_type=str | dict[str, dict[str, Any]]),
    PlainSerializer(lambda rule: rule.name),
]


def rulebook(rules: Iterable[Rule]) -> dict[str, Rule | FrozenRule]:
    book: dict[str, Any] = {}
    for rule in rules:
        _check_not_built_in(rule)
        if (first := book.setdefault(rule._name.lower(), rule))._function is not rule._function:
            places = " and ".join(sorted([first._place, rule._place]))
            raise InputError(f"two rules are called {rule._name} ({places}); rename one")
    return book


def choose(given: Any, kind: str) -> FrozenRule:
    """From a rule, its name, or `{name: {parameter: value}}`."""
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, parameters),) = given.items()
        return with_parameters(choose(name, kind), parameters or {})
    rule = _named(given, kind) if isinstance(given, str) else given
    if not isinstance(rule, Rule | FrozenRule):
        cure = f"put @opdyn.{kind} above its def" if callable(rule) else f"name one {kind}"
        raise InputError(f"{getattr(rule, '__name__', rule)!r:.60} is not a rule; {cure}")
    if isinstance(rule, Rule):
        rule = current_scope().once(rule, functools.partial(freeze, rule))
    if rule.kind != kind:
        raise InputError(
            f"{rule.name} is marked @opdyn.{rule.kind}, not @opdyn.{kind}; "
            "change that, or name another rule"
        )
    return rule


def choose_all(given: Any, kind: str) -> tuple[FrozenRule, ...]:
    if isinstance(given, str):
        given = re.findall(r"[^\s,\[\]]+", given)
    if isinstance(given, Mapping):
        given = [{name: parameters} for name, parameters in given.items()]
    entries = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return tuple(choose(entry, kind) for entry in entries)


def freeze(rule: Rule) -> FrozenRule:
    code = None
    if not _is_built_in(rule):
        _check_not_built_in(rule)
        code = current_scope().once(rule._function, lambda: capture(rule))
    defaults = Rule(rule._kind, rule._function, {})._parameters
    frozen = FrozenRule(
        rule._kind, rule._name, defaults, meaning_of(rule), code.digest if code else "", code
    )
    try:
        return with_parameters(frozen, rule._parameters)
    except FieldError as error:
        raise InputError(f"{rule._place}: {error}") from None


def with_parameters(rule: FrozenRule, given: Any) -> FrozenRule:
    if not isinstance(given, Mapping):
        raise FieldError((rule.name,), f"is a rule; set its parameters like {rule.name}.name: 1")
    # A file's keys come in lower case, with the paper's letters spelt out.
    spellings = {LETTERS[n]: name for name in rule.parameters for n in LETTERS if n == name}
    spellings |= {name.lower(): name for name in rule.parameters}
    parameters = dict(rule.parameters)
    for key, value in given.items():
        with under(rule.name.lower(), key):
            name = key if key in parameters else spellings.get(keyword(key))
            if name is None:
                raise InputError(unknown_parameter(str(key), parameters))
            parameters[name] = _like(rule.parameters[name], value, rule.kind in COMPILED)
    return replace(rule, parameters=parameters)


def is_rule(name: str) -> bool:
    return name in current_scope().rules or name in BUILT_IN


def check_names(rules: Iterable[FrozenRule], taken: Collection[str]) -> None:
    seen: dict[str, FrozenRule] = {}
    for rule in rules:
        if rule.digest and rule.name.lower() in taken:
            raise InputError(f"opdyn already uses the name {rule.name}; rename that {rule.kind}")
        if seen.setdefault(rule.name.lower(), rule).digest != rule.digest:
            raise InputError(f"two different rules are called {rule.name}; rename one")


def _named(name: str, kind: str) -> Rule | FrozenRule:
    book, word = current_scope().rules, keyword(name).replace(" ", "_")
    if word in book or word in BUILT_IN:
        return book.get(word) or built_in(word)
    every = book | {name: built_in(name) for name in BUILT_IN}
    kinds = {n: r.kind if isinstance(r, FrozenRule) else r._kind for n, r in every.items()}
    known = [name for name in every if kinds[name] == kind]
    cures = [suggestion(word, known)] * bool(known)
    cures += ["for one of your own, name its file under rules"] * (not book or not known)
    raise InputError(f"unknown {kind} {name!r:.60}; {'; '.join(cures)}")


def _is_built_in(rule: Rule) -> bool:
    return rule._name in BUILT_IN and built_in(rule._name)._function is rule._function


def _check_not_built_in(rule: Rule) -> None:
    if rule._name.lower() in BUILT_IN and not _is_built_in(rule):
        raise InputError(f"{rule._place}: {rule._name} is a built-in rule; rename yours")


def _like(default: Any, value: Any, compiled: bool) -> Any:
    """A value of its default's type. Whole numbers stay whole, so that they can count."""
    if isinstance(default, bool | np.bool_):
        if keyword(str(value)) not in ("true", "false"):
            raise InputError(f"{value!r:.60} is not allowed; give true or false")
        return keyword(str(value)) == "true"
    if not compiled and not isinstance(default, numbers.Real):
        if value is None or isinstance(value, str | bool):
            return number_or_text(value) if default is None else value
        if not isinstance(value, numbers.Real):
            raise InputError(f"{value!r:.60} is not allowed; give one number or word")
    try:
        is_whole = isinstance(default, numbers.Integral) and real(value).is_integer()
        return whole(value) if is_whole and abs(real(value)) < 2**63 else real(value)
    except ValueError as error:
        raise InputError(str(error)) from None


def number_or_text(value: Any) -> Any:
    try:
        return int(value) if isinstance(value, str) and value.isdecimal() else real(value)
    except ValueError:
        return value
