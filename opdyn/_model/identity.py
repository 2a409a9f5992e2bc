"""What names a model and its runs in a store.

A run's key and its random streams are hashes of JSON. That JSON has quirks: a model on a network
carries a 100 x 10 lattice, for instance. Stored runs depend on every byte of it, so the functions
here must keep their results for every model that could ever be stored. A new parameter needs a
neutral default, which they leave out.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from opdyn._model.fields import Spec
from opdyn._model.keys import NETWORK_KEYS
from opdyn._model.network import GivenNetwork
from opdyn._rules.frozen import FrozenRule

if TYPE_CHECKING:
    from opdyn._model.model import Model
    from opdyn._model.point import Point

PAPER_PARAMETERS = (
    *("n_agents", "width", "height", "threshold", "convergence", "lattice", "opinions"),
)
# A store has these for every point, and any other parameter only where it is used.
ALWAYS_STORED = (
    *PAPER_PARAMETERS,
    *("density", "interaction", "radius", "noise", "population", "acquaintances"),
    *("initial_draw", "initial_period"),
)
RULE_CODE = "rule_code"  # beside the parameters: the digest of each of the user's rules
# The JSON has a rule's parameters under the rule's name, beside these keys. Never add to them: a
# later key gives way to a user's rule of the same name.
NOT_RULE_NAMES = (
    *ALWAYS_STORED,
    *("network", "roam", "schedule", "mobility", "traits"),
    *("influence", "actions", "movement", "start", RULE_CODE),
    *("none", "x", "y", "d", "g", "n"),
)


def digest(value: Any) -> int:
    """Hash a JSON value to 63 bits, with the same result on every machine."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") >> 1


def as_json(value: Any) -> Any:
    """Convert a parameter's value to JSON. A rule becomes its name."""
    if isinstance(value, dict):
        return {name: as_json(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return list(map(as_json, value))
    if isinstance(value, FrozenRule):
        return value.name
    if isinstance(value, GivenNetwork):
        return value.as_json()
    return value.model_dump(mode="json", exclude_none=True) if isinstance(value, Spec) else value


def stored_parameters(model: "Model") -> dict[str, Any]:
    """Return a model's parameters as a store keeps them. `model_from` is the inverse."""
    fields = {
        name: as_json(getattr(model, name))
        for name, field in type(model).model_fields.items()
        if name in ALWAYS_STORED or getattr(model, name) != field.default
    }
    if model.update:  # whose default is another
        fields["schedule"] = model.schedule
    population = model.parts.population
    for name, share in fields["population"].items():
        if isinstance(share.get("pick"), str):
            del share["pick"]
        if name in population.shares and population.pick_of(name) != "first":
            share["pick"] = population.pick_of(name)
    rules = model.parts.rules
    for rule in rules:
        fields[rule.name.lower()] = {name.lower(): v for name, v in rule.parameters.items()}
    code = {rule.name.lower(): rule.digest for rule in rules if rule.digest}
    return fields | ({RULE_CODE: code} if code else {})


def with_implied_values(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Copy stored parameters, with `pick: first` in each share above 0 that has no `pick`."""
    shares = {
        name: {"pick": "first"} | share if share["share"] else share
        for name, share in parameters.get("population", {}).items()
    }
    return {**parameters, "population": shares}


def identity(model: "Model") -> dict[str, Any]:
    """Return the JSON whose hash is a model's key. Models with the same runs have the same one."""
    fields = stored_parameters(model)
    del fields["density"]
    fields["population"] = {name: s for name, s in fields["population"].items() if s["share"]}
    if model.parts.is_deffuant:
        fields |= {"interaction": "deffuant", "network": None, "schedule": "synchronous"}
    for name in NETWORK_KEYS:
        (fields.get(name) or {}).pop("name", None)  # a file may be renamed
    defaults = {name: as_json(field.default) for name, field in type(model).model_fields.items()}
    return {
        name: value
        for name, value in fields.items()
        if name in PAPER_PARAMETERS or name not in defaults or value != defaults[name]
    }


def stream_identity(model: "Model") -> dict[str, Any]:
    """Return the part of a model's identity that seeds its random streams.

    That is the paper's parameters, `interaction`, `initial_draw` and `initial_period`, so models
    that differ only in the rest share their start and walks.
    """
    names = (*PAPER_PARAMETERS, "interaction", "initial_draw", "initial_period")
    return {name: value for name, value in model._identity.items() if name in names}


def feature_names(model: "Model") -> frozenset[str]:
    """Return the words for what sets the code of a model's runs apart from the paper's model's."""
    fields = model._identity
    words, opinions = ("lattice", "interaction", "schedule"), model.parts.opinions
    keys = ("noise", "radius", "acquaintances", "mobility", "traits", "initial_period", "roam")
    names = {fields[name] for name in words if name in fields} | (fields.keys() & set(keys))
    names |= {opinions.name, *(f"{count} dimensions" for count in opinions.shape)}
    names |= {network.kind for network in (model.network, model.roam) if network}
    names |= {"unlike agents"} if model.parts.population.is_mixed else set()
    return frozenset(names - {"torus", "circle"} | {rule.name for rule in model.parts.rules})


def corrections_since(dynamics_version: int, point: "Point") -> list[str]:
    """Name the corrections by which a point's runs can differ from those of an earlier version."""
    if dynamics_version >= 2:
        return []
    parts, stop = point.model.parts, point.stop
    graph, has_proof = parts.given_graph, parts.can_prove(point.initial)
    is_variant = bool(feature_names(point.model) - {"line", "rectangle", "initial_period"})
    may_stay_wound = parts.can_wind or point.model.radius or point.model.acquaintances
    has_horizon = not has_proof or (is_variant and may_stay_wound) or bool(point.model.roam)
    # Agents who mix need seven clusters for it, which a random start gives only below 0.1.
    is_prepared = point.initial is not None or parts.start is not None
    measured = {rule.name for rule in (*point.observables, *point.measures)}
    corrections = {
        "runs that still drift at the horizon go on": (
            has_horizon and stop.until in ("decided", "settled")
        ),
        "a change of winding is found at its very step": stop.until == "changed",
        "clusters without a proof are found from the opinions": (
            not has_proof or bool(graph and graph.directed)
        ),
        "many small clusters are labelled fragmented": (
            parts.space.stays_put or parts.threshold < (1 / 6 if is_prepared else 0.1)
        ),
        "local order has no meaning under deffuant": (
            parts.is_deffuant and bool(measured & {"local_order", "band_width"})
        ),
        "compiled rules mean what their Python means": (
            any(rule.digest for rule in parts.compiled_rules)
        ),
        "traits no longer share a name with a store's arrays": (
            any(name in ("samples", "link_from", "link_to") for name in point.model.traits)
        ),
    }
    return [name for name, applies in corrections.items() if applies]
