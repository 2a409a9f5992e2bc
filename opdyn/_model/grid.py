"""The points of a study, the dimensions along which they lie, and how a stored grid may grow."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from opdyn._errors import InputError, Mismatch
from opdyn._model.identity import RULE_CODE, with_implied_values
from opdyn._model.keys import NETWORK_KEYS
from opdyn._model.model import DEFAULTS
from opdyn._model.network import KINDS

CASE = "case"


class Cell(NamedTuple):
    """One combination of a sweep's values, with the key and the parameters of its model.

    Several cells can have the same model, as when two densities give as many agents.
    """

    key: int
    parameters: dict[str, Any]  # as a store keeps them
    given: dict[str, Any]  # values that the model rounds or drops, by their dotted names

    def value(self, name: str) -> Any:
        """Return a parameter by its dotted name, as a number, text or None.

        A network becomes its name or description, `actions` their names, and a dict or a list JSON.
        """
        parameters = with_implied_values(self.parameters) if "." in name else self.parameters
        value = self.given.get(name, look_up(DEFAULTS | parameters, name))
        if name in NETWORK_KEYS and value:
            return value["name"] if "name" in value else _describe_drawn_network(value)
        if name == "actions":
            return ", ".join(value) or None
        return json.dumps(value) if isinstance(value, dict | list) else value

    def dotted_names(self) -> list[str]:
        """Return the names of its rules' parameters, such as `wobble.size`."""
        rules = [*self.parameters.get(RULE_CODE, ()), *self.parameters.keys() - DEFAULTS.keys()]
        own = {k: v for k, v in self.parameters.items() if k in rules and k != RULE_CODE}
        return [name for name, _ in leaves(own)]

    def settings(self) -> dict[str, Any]:
        """Return every value of its model by its dotted name, the defaults included."""
        parameters = DEFAULTS | with_implied_values(self.parameters) | self.given
        if isinstance(kind := parameters["opinions"], str):  # to compare it with a mapping
            parameters["opinions"] = {"kind": kind}
        return dict(leaves(parameters))


@dataclass(frozen=True)
class Grid:
    """All combinations of a sweep's values, and the dimensions of its dataset.

    Each of `axes` is a dimension. The `coupled` parameters, which the file lists under `cases` so
    that they vary together, share one dimension, called `case`.
    """

    axes: tuple[str, ...]
    coupled: tuple[str, ...]
    cells: tuple[Cell, ...]
    # By a point's key, the settings that it leaves to a default which its space or start decides.
    derived: Mapping[int, tuple[str, ...]] = field(default_factory=dict, compare=False)

    @property
    def dimensions(self) -> tuple[str, ...]:
        """The names of the dataset's dimensions, before `replicate`."""
        return (CASE, *self.axes) if self.coupled else self.axes

    def place(self, cell: Cell) -> tuple[Any, ...]:
        """Return a cell's value along each dimension of the dataset.

        If some parameters vary together, the tuple of their values comes first.
        """
        case = (tuple(map(cell.value, self.coupled)),) if self.coupled else ()
        return case + tuple(map(cell.value, self.axes))

    def ticks(self) -> list[list[Any]]:
        """Return each dimension's distinct values: sorted if all are numbers, else as they came."""
        along = (list(dict.fromkeys(v)) for v in zip(*map(self.place, self.cells), strict=True))
        return [sorted(values) if all(map(is_number, values)) else values for values in along]

    def joined(self, new: "Grid") -> "Grid":
        """Return a grid with this stored one's cells and the `new` ones, or refuse them.

        All that sets cells apart must lie along a dimension of either grid.
        """
        coupled = tuple(dict.fromkeys(self.coupled + new.coupled))
        axes = tuple(name for name in dict.fromkeys(self.axes + new.axes) if name not in coupled)
        both = Grid(axes, coupled, self.cells + new.cells)
        self._check_defaults_agree(new)
        self._check_networks_agree(new, both.axes + both.coupled)
        both._check_the_rest_is_fixed()
        return both.without_repeats()

    def repeats(self, lengths: list[int]) -> Iterator[tuple[str, int, int]]:
        """Yield a dimension and two positions along it that have the same value.

        The cells must fill a box of these lengths, in order.
        """
        for k, (name, length) in enumerate(zip(self.dimensions, lengths, strict=True)):
            along = self.cells[:: math.prod(lengths[k + 1 :])][:length]
            first: dict[Any, int] = {}
            for position, cell in enumerate(along):
                if (earlier := first.setdefault(self.place(cell)[k], position)) != position:
                    yield name, earlier, position

    def without_repeats(self) -> "Grid":
        """Keep each cell once, and refuse two different points at one place."""
        cells = {(cell.key, self.place(cell)): cell for cell in self.cells}
        places: dict[Any, Cell] = {}
        for (_, place), cell in cells.items():
            if (other := places.setdefault(place, cell)) is not cell:
                ours, theirs = (dict(leaves(one.parameters)) for one in (cell, other))
                name = next((n for n in ours | theirs if ours.get(n) != theirs.get(n)), "")
                raise InputError(
                    f"two points lie at {place}, but differ in {name}; list that under vary, "
                    "or if a network has changed, give it another name or use a new store"
                )
        return Grid(self.axes, self.coupled, tuple(cells.values()), self.derived)

    def _check_defaults_agree(self, new: "Grid") -> None:
        """Refuse a new point that differs from a stored one only in settings that it leaves out.

        The same sweep file would otherwise add a second set of points, after a default changed.
        """
        stored, asked = ({cell.key for cell in grid.cells} for grid in (self, new))
        left_behind = [cell.settings() for cell in self.cells if cell.key not in asked]
        by_the_rest: dict[tuple[str, ...], dict[str, dict[str, Any]]] = {}
        for cell in new.cells:
            if not left_behind or cell.key in stored or not (names := new.derived.get(cell.key)):
                continue
            if names not in by_the_rest:
                by_the_rest[names] = {_spelt_without(old, names): old for old in left_behind}
            settings = cell.settings()
            old = by_the_rest[names].get(_spelt_without(settings, names), settings)
            if name := next((name for name in names if old.get(name) != settings[name]), None):
                raise _mismatch(name, old.get(name), f"{settings[name]} by default")

    def _check_networks_agree(self, new: "Grid", varied: tuple[str, ...]) -> None:
        """Refuse a network of the user's that has a stored one's name, but other contents."""
        for key in NETWORK_KEYS:
            # These can make different networks of one file.
            read_with = [name for name in varied if name.startswith((f"{key}.", "n_agents"))]
            stored, asked = (grid._digests_by_name(key, read_with) for grid in (self, new))
            for name, *values in stored.keys() & asked.keys():
                if stored[name, *values].isdisjoint(asked[name, *values]):
                    raise Mismatch(
                        *(key, name, name),
                        f"{key}: {name} is not the network of that name from which the stored "
                        "runs were made; give it another name, or use a new store",
                    )

    def _digests_by_name(self, key: str, read_with: list[str]) -> dict[tuple[Any, ...], set[str]]:
        """Collect the digests of given networks by their names and the values of `read_with`."""
        digests = defaultdict(set)
        for cell in self.cells:
            if "digest" in (network := cell.parameters.get(key) or {}):
                digests[network["name"], *map(cell.value, read_with)].add(network["digest"])
        return digests

    def _check_the_rest_is_fixed(self) -> None:
        """Refuse cells that differ in a parameter which is not varied.

        Exempt are the names of networks, defaults that depend on the space, a parameter that a cell
        `_may_lack`, and one of `density` and `n_agents`, since either follows from the other.
        """
        varied = [name + "." for name in self.axes + self.coupled]
        settings = [cell.settings() for cell in self.cells]
        differences = {}
        for name in dict.fromkeys(name for flat in settings for name in flat):
            if not any(f"{name}.".startswith(v) or v.startswith(f"{name}.") for v in varied):
                holders = [s for s in settings if name in s or not self._may_lack(name)]
                old, *rest = (flat.get(name) for flat in holders)
                if others := [new for new in rest if new != old]:
                    differences[name] = old, others[-1]
        # Agents are counted in two ways. If one is fixed or varied, the other follows from it.
        if not {"n_agents", "density"} <= differences.keys():
            differences.pop("n_agents", None)
        for name in list(differences):
            is_pick = name.endswith(".pick")
            is_derived = is_pick or name.startswith(("opinions", "traits", "schedule"))
            is_free = name in ("density", "network.name", "roam.name")
            if is_free or (is_derived and _follows_space(name, settings)):
                del differences[name]
        if differences:
            first = min(differences, key=lambda name: name == "n_agents")
            raise _mismatch(first, *differences[first])

    def _may_lack(self, name: str) -> bool:
        """Tell whether a cell may be without this parameter, and yet agree with the others.

        So it is with a rule's parameters, a share's `pick`, and those of a network whose kind is
        varied.
        """
        owner = name.partition(".")[0]
        is_of_a_share = owner == "population" and name.endswith(".pick")
        return owner not in DEFAULTS or is_of_a_share or f"{owner}.kind" in self.axes + self.coupled


def look_up(parameters: Any, name: str) -> Any:
    """Return the value under a dotted name in nested dicts, or None if there is none."""
    for part in name.split("."):
        parameters = parameters.get(part) if isinstance(parameters, dict) else None
    return parameters


def leaves(parameters: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested dicts that is no dict itself, with its dotted name."""
    for name, value in parameters.items():
        if type(value) is dict:
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def is_number(value: Any) -> bool:
    """Tell whether a parameter's value is a number, and not a word or None."""
    return isinstance(value, int | float)


def _follows_space(name: str, settings: list[dict[str, Any]]) -> bool:
    """Tell whether a setting has one value among cells alike in all that can set its default.

    That is the update rule, and for opinions and picks also the space, schedule and start.
    """
    kinds = ["update"]
    if not name.startswith(("traits", "schedule")):
        kinds += ["network.kind", "roam.kind", "schedule", "start", "acquaintances.start"]
    values = defaultdict(set)
    for flat in settings:
        if name in flat or not name.endswith(".pick"):
            values[tuple(map(flat.get, kinds))].add(flat.get(name))
    return all(len(found) == 1 for found in values.values())


def _spelt_without(settings: dict[str, Any], names: tuple[str, ...]) -> str:
    """Spell a cell's settings as text that can be compared, leaving out some of them."""
    return json.dumps({k: v for k, v in settings.items() if k not in names}, sort_keys=True)


def _mismatch(name: str, stored: Any, new: Any) -> Mismatch:
    """Return the error to raise for a parameter that has another value than in the store."""
    key, _, inner = name.partition(".")
    shown = key if name == "opinions.kind" else name
    problem = f"{shown} is {stored} in the store, but {new} here"
    cure = "set it as in the store, list it under vary to keep both"
    if key in NETWORK_KEYS and inner in ("digest", "links", "directed"):
        problem = f"{key} is not the one that made the stored runs, or is now read differently"
        cure = "give that one, without any loops that an earlier release dropped"
    elif key == "population" and new is None:
        cure = f"give the share {inner.partition('.')[0]} as the store has it, in that spelling"
    return Mismatch(name, stored, new, f"{problem}; {cure}, or use a new store")


def _describe_drawn_network(network: dict[str, Any]) -> str:
    """Spell a drawn network as its kind, and then whatever differs from that kind's defaults."""
    usual = KINDS[network["kind"]] | {"kind": network["kind"]}
    changed = (name for name in network if network[name] != usual.get(name))
    details = (f"{name} {network[name]}".removesuffix(".0") for name in changed)
    return ", ".join([network["kind"], *details])
