"""A model's parameters as JSON, and the names that are made from JSON."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from opdyn._model.fields import FieldError, Spec, under, whole
from opdyn._model.network import GivenNetwork, network_from
from opdyn._model.rules import choose, choose_all, is_rule, with_parameters
from opdyn._model.scope import current_scope
from opdyn._rules.frozen import FrozenRule

RULE_FIELDS = {
    "influence": "influence",
    "actions": "action",
    "movement": "movement",
    "start": "start",
}
RULE_CODE = "rule_code"  # beside the parameters: the digest of each of the user's rules
UNUSED_RULE = "is a rule that is not used; name it under influence, actions, movement or start"


def digest(value: Any) -> int:
    """A 63-bit name for a JSON value, the same on every machine."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") >> 1


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return list(map(plain, value))
    if isinstance(value, FrozenRule):
        return value.name
    if isinstance(value, GivenNetwork):
        return value.as_json()
    return value.model_dump(mode="json", exclude_none=True) if isinstance(value, Spec) else value


def rule_parameters(rules: tuple[FrozenRule, ...]) -> dict[str, Any]:
    """Under each rule's name, so that `repel.strength` is found like any dotted name."""
    found: dict[str, Any] = {
        rule.name.lower(): {name.lower(): value for name, value in rule.parameters.items()}
        for rule in rules
    }
    code = {rule.name.lower(): rule.digest for rule in rules if rule.digest}
    return found | ({RULE_CODE: code} if code else {})


def resolved(given: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """With rules and networks in place of their names, and each rule's parameters inside it."""
    fields = dict(given)

    def completed(rule: FrozenRule) -> FrozenRule:
        name = rule.name.lower()
        return rule if name in known else with_parameters(rule, fields.pop(name, {}))

    for name in given.keys() & RULE_FIELDS.keys():
        with under(name):
            rules = _chosen(name, given)
        rules = tuple(map(completed, rules))
        fields[name] = rules if name == "actions" else next(iter(rules), None)
    fields.pop(RULE_CODE, None)
    for name in filter(is_rule, fields.keys() - known.keys()):
        raise FieldError((name,), UNUSED_RULE)
    for name in ("network", "roam"):
        if fields.get(name) is not None:
            with under(name):
                fields[name] = network_from(fields[name], _agents(fields, name))
    return fields


def rule_names(given: Mapping[str, Any]) -> set[str]:
    """Of the rules that these parameters choose, in lower case."""
    names = set()
    for name in given.keys() & RULE_FIELDS.keys():
        with under(name):
            names |= {rule.name.lower() for rule in _chosen(name, given)}
    return names


def _chosen(name: str, given: Mapping[str, Any]) -> tuple[FrozenRule, ...]:
    kind, value = RULE_FIELDS[name], given[name]
    if RULE_CODE in given:
        return tuple(_stored(n, kind, given) for n in (value if name == "actions" else [value]))
    if name == "actions":
        return choose_all(value, kind)
    is_none = value is None or (isinstance(value, str) and value.lower() == "none")
    return () if is_none else (choose(value, kind),)


def _stored(name: str, kind: str, given: Mapping[str, Any]) -> FrozenRule:
    """A rule of the user's that is not at hand is only named, and cannot run."""
    code = given[RULE_CODE].get(name.lower())
    if code is None or name.lower() in current_scope().rules:
        return choose(name, kind)
    return FrozenRule(kind, name, given[name.lower()], digest=code)


def _agents(fields: Mapping[str, Any], name: str) -> int | None:
    """A file need not mention the agents that have no link."""
    try:
        return whole(fields["n_agents"]) if name == "network" else None
    except (KeyError, ValueError):
        return None
