"""Choosing a model's rules, by name or as functions, and giving them their parameters."""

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
from opdyn._model.identity import NOT_RULE_NAMES, RULE_CODE, digest
from opdyn._model.scope import current_scope
from opdyn._rules.built_in import BUILT_IN, built_in, built_in_code
from opdyn._rules.capture import capture
from opdyn._rules.frozen import FrozenRule, meaning_of
from opdyn._rules.rule import COMPILED, Options, Rule, unknown_parameter

# Each key of a model that names rules, and their kind.
RULE_KEYS = {
    "update": "update",
    "influence": "influence",
    "actions": "action",
    "movement": "movement",
    "start": "start",
}
UNUSED_RULE = (
    "is a rule that is not used; name it under update, influence, actions, movement or start"
)
# The values of `until`. A user's stop may be named like one of the later two, and then wins.
PAPER_GOALS, EXACT_GOALS = ("decided", "settled", "changed", "converged"), ("consensus", "frozen")
_DEFAULT_INFLUENCE = "bounded_confidence"

# The type of a field that `choose` has filled.
Chosen = Annotated[
    FrozenRule,
    PlainValidator(lambda rule: rule, json_schema_input_type=str | dict[str, dict[str, Any]]),
    PlainSerializer(lambda rule: rule.name),
]


def rules_by_name(rules: Iterable[Rule]) -> dict[str, Rule | FrozenRule]:
    """Index the user's rules by their names in lower case, and refuse two of one name."""
    found: dict[str, Any] = {}
    for rule in rules:
        if (first := found.setdefault(rule._name.lower(), rule))._function is not rule._function:
            places = " and ".join(sorted([first._place, rule._place]))
            raise InputError(f"two rules are called {rule._name} ({places}); rename one")
    return found


def with_rules_chosen(given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """Copy a model's settings, with rules in place of their names, and refuse an unused rule.

    A mapping under a rule's name is moved into the rule as its parameters. `keys` are the names of
    the model's fields.
    """
    fields = dict(given)

    def completed(rule: FrozenRule) -> FrozenRule:
        name = rule.name.lower()
        is_a_key = name in keys and not isinstance(fields.get(name), Mapping)
        if name in NOT_RULE_NAMES or is_a_key:
            return rule
        return with_parameters(rule, fields.pop(name, {}))

    for key, chosen in _chosen_by_key(given).items():
        rules = tuple(map(completed, chosen))
        fields[key] = rules if key == "actions" else next(iter(rules), None)
    fields.pop(RULE_CODE, None)
    if unused := sorted(filter(is_rule, fields.keys() - set(keys))):
        raise FieldError((unused[0],), UNUSED_RULE)
    return fields


def chosen_names(given: Mapping[str, Any]) -> set[str]:
    """Return in lower case the names of the rules that a model's keys choose."""
    return {rule.name.lower() for rules in _chosen_by_key(given).values() for rule in rules}


def goal_or_stop(given: Any) -> str | FrozenRule:
    """Validate a value of `until`: one of the built-in goals, or a stop rule."""
    if isinstance(given, str):
        is_own = _kind_of(current_scope().rules.get(word := keyword(given))) == "stop"
        if word in PAPER_GOALS or (word in EXACT_GOALS and not is_own):
            return word
    try:
        rule = choose(given, "stop")
    except InputError as error:
        if not str(error).startswith("unknown stop"):
            raise
        goals = ", ".join(PAPER_GOALS + EXACT_GOALS)
        raise InputError(f"{error}; built in are {goals}") from None
    check_names([rule], taken=PAPER_GOALS)
    return rule


def choose(given: Any, kind: str) -> FrozenRule:
    """Return the frozen rule of this kind, given as itself, by name or as `{name: parameters}`."""
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, parameters),) = given.items()
        return with_parameters(choose(name, kind), parameters or {})
    rule = _look_up(given, kind) if isinstance(given, str) else given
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
    """Return the rules of this kind in a list, a mapping, or text that has their names."""
    if isinstance(given, str):
        given = re.findall(r"[^\s,\[\]]+", given)
    if isinstance(given, Mapping):
        given = [{name: parameters} for name, parameters in given.items()]
    entries = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return tuple(choose(entry, kind) for entry in entries)


def freeze(rule: Rule) -> FrozenRule:
    """Capture a rule's code and parameters as they are now, so that later edits change nothing."""
    code = None
    if not _is_built_in(rule):
        code = current_scope().once(rule._function, lambda: capture(rule))
    defaults = Rule(rule._kind, rule._function, {})._parameters
    spellings: dict[str, str] = {}
    for name in defaults:
        if (other := spellings.setdefault(name.lower(), name)) != name:
            raise InputError(
                f"{rule._place}: the parameters {other} and {name} of {rule._name} would be one "
                "key, since keys may be in any case; rename one"
            )
    frozen = FrozenRule(
        rule._kind, rule._name, defaults, meaning_of(rule), code.digest if code else "", code
    )
    if rule._kind == "update":
        frozen = replace(frozen, changes=(code or built_in_code(rule._name)).changes())
    try:
        return with_parameters(_with_options(frozen, rule._options), rule._parameters)
    except FieldError as error:
        raise InputError(f"{rule._place}: {error}") from None


def _with_options(rule: FrozenRule, options: Options) -> FrozenRule:
    """Give a rule its decorator's options. Those that say how runs end enter a user's digest."""
    if options.until is not None and options.rounds is not None:
        raise FieldError(("rounds",), "fixes a run's length; remove it, or until")
    for name in ("traits", "requires"):
        if not isinstance(getattr(options, name) or {}, Mapping):
            raise FieldError((name,), "must be a dict, by name")
    until = options.until
    if until is not None and (rule.digest or not isinstance(until, str)):  # else it is our word
        with under("until"):
            until = goal_or_stop(until)
    if until in PAPER_GOALS:
        cure = "give consensus, frozen or a stop rule"
        raise FieldError(("until",), f"{until} is not for update rules; {cure}")
    if options.rounds is not None and not (type(options.rounds) is int and options.rounds > 0):
        raise FieldError(("rounds",), f"{options.rounds!r:.40} is not allowed; give a count")
    rule = replace(rule, options=options._replace(until=until))
    if not (rule.digest and (until or options.rounds or options.lasting)):
        return rule
    end = [str(until), getattr(until, "digest", ""), options.rounds, bool(options.lasting)]
    return replace(rule, digest=f"{digest([rule.digest, *end]):016x}")


def with_parameters(rule: FrozenRule, given: Any) -> FrozenRule:
    """Return a rule with the given values of its parameters, whose names may be in any case."""
    if not isinstance(given, Mapping):
        raise FieldError((rule.name,), f"is a rule; set its parameters like {rule.name}.name: 1")
    spellings = {name.lower(): name for name in rule.parameters}
    parameters = dict(rule.parameters)
    for key, value in given.items():
        with under(rule.name.lower(), key):
            name = key if key in parameters else spellings.get(keyword(key))
            if name is None:
                raise InputError(unknown_parameter(str(key), parameters))
            parameters[name] = _like_default(rule.parameters[name], value, rule.kind in COMPILED)
    return replace(rule, parameters=parameters)


def is_rule(name: str) -> bool:
    """Tell whether a name is that of a built-in rule, or of a user's rule in the current scope."""
    return name in current_scope().rules or name in BUILT_IN


def check_names(rules: Iterable[FrozenRule], taken: Collection[str]) -> None:
    """Refuse a user's rule that has one of the `taken` names, and unlike rules of one name."""
    seen: dict[str, FrozenRule] = {}
    for rule in rules:
        if rule.digest and rule.name.lower() in taken:
            raise InputError(f"opdyn already uses the name {rule.name}; rename that {rule.kind}")
        if seen.setdefault(rule.name.lower(), rule).digest != rule.digest:
            raise InputError(f"two different rules are called {rule.name}; rename one")


def number_or_text(value: Any) -> Any:
    """Convert a value to a number if it spells one, and else return it as it is."""
    try:
        return int(value) if isinstance(value, str) and value.isdecimal() else real(value)
    except ValueError:
        return value


def _chosen_by_key(given: Mapping[str, Any]) -> dict[str, tuple[FrozenRule, ...]]:
    """Return the rules that each of a model's keys names.

    If a rule of another kind is called `update`, that key has its parameters, and names no rule.
    """
    chosen = {
        key: _chosen_under(key, given) for key in given.keys() & RULE_KEYS.keys() - {"update"}
    }
    is_taken = any(rule.name.lower() == "update" for rules in chosen.values() for rule in rules)
    if "update" in given and not (is_taken and isinstance(given["update"], Mapping)):
        chosen["update"] = _chosen_under("update", given)
    return chosen


def _chosen_under(key: str, given: Mapping[str, Any]) -> tuple[FrozenRule, ...]:
    """Return the rules that one of a model's keys names. The default influence counts as none."""
    kind, value = RULE_KEYS[key], given[key]
    with under(key):
        if RULE_CODE in given:
            names = value if key == "actions" else [value]
            return tuple(_stored_rule(name, kind, given) for name in names)
        if key == "actions":
            return choose_all(value, kind)
        if value is None or (isinstance(value, str) and value.lower() == "none"):
            return ()
        rule = choose(value, kind)
    return () if rule.name == _DEFAULT_INFLUENCE and not rule.digest else (rule,)


def _stored_rule(name: str, kind: str, given: Mapping[str, Any]) -> FrozenRule:
    """Return a rule that stored parameters name.

    A user's rule that is not in the current scope comes without its code, and cannot run.
    """
    code = given[RULE_CODE].get(name.lower())
    if code is None:
        return choose(built_in(name), kind)
    if name.lower() in current_scope().rules:
        return choose(name, kind)
    return FrozenRule(kind, name, given[name.lower()], digest=code)


def _look_up(name: str, kind: str) -> Rule | FrozenRule:
    """Find a rule by its name. The user's own come before the built-in ones."""
    own, word = current_scope().rules, keyword(name).replace(" ", "_")
    if word in own or word in BUILT_IN:
        return own.get(word) or built_in(word)
    every = {name: built_in(name) for name in BUILT_IN} | own
    known = [name for name, rule in every.items() if _kind_of(rule) == kind]
    cures = [suggestion(word, known)] if known else []
    if not own or not known:
        cures.append("(for one of your own, name its file under rules)")
    raise InputError(f"unknown {kind} {name!r:.60}; {' '.join(cures)}")


def _kind_of(rule: Rule | FrozenRule | None) -> str | None:
    """Return the kind of a rule, whether it is frozen or not."""
    return rule._kind if isinstance(rule, Rule) else getattr(rule, "kind", None)


def _is_built_in(rule: Rule) -> bool:
    """Tell whether a rule is one of opdyn's own, and not a user's of the same name."""
    return rule._name in BUILT_IN and built_in(rule._name)._function is rule._function


def _like_default(default: Any, value: Any, compiled: bool) -> Any:
    """Convert a parameter's value to a bool or a number, as its default is.

    An integer default gives an int if the value is whole, and else a float. A rule that is not
    `compiled` can also take text or None, if its default is no number.
    """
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
