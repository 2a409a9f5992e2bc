"""The points of a study, and the dimensions along which they lie."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from opdyn._errors import InputError, Mismatch
from opdyn._model.model import DEFAULTS
from opdyn._model.network import KINDS
from opdyn._model.parameters import RULE_CODE

CASE = "case"
_NETWORKS = ("network", "roam")


class Cell(NamedTuple):
    """One place in the grid. Several can hold the same point, as when densities round alike."""

    key: int
    parameters: dict[str, Any]
    given: dict[str, Any]  # values that the model rounds or drops

    def value(self, name: str) -> Any:
        """A parameter by its dotted name, as a number, a word or None."""
        value = self.given.get(name, look_up(DEFAULTS | self.parameters, name))
        if name in _NETWORKS and value:
            return value["name"] if "name" in value else _spelt(value)
        if name == "actions":
            return ", ".join(value) or None
        return json.dumps(value) if isinstance(value, dict | list) else value

    def dotted_names(self) -> list[str]:
        """Those of its rules' parameters."""
        rules = {k: v for k, v in self.parameters.items() if k not in (*DEFAULTS, RULE_CODE)}
        return [name for name, _ in leaves(rules)]


@dataclass(frozen=True)
class Grid:
    """Each of `axes` is a dimension. The `coupled` parameters share one, called case."""

    axes: tuple[str, ...]
    coupled: tuple[str, ...]
    cells: tuple[Cell, ...]

    @property
    def dimensions(self) -> tuple[str, ...]:
        return (CASE,) * bool(self.coupled) + self.axes

    def place(self, cell: Cell) -> tuple[Any, ...]:
        case = (tuple(map(cell.value, self.coupled)),) if self.coupled else ()
        return case + tuple(map(cell.value, self.axes))

    def ticks(self) -> list[list[Any]]:
        """The values along each dimension: numbers in order, the rest as they came."""
        along = (list(dict.fromkeys(v)) for v in zip(*map(self.place, self.cells), strict=True))
        return [sorted(values) if all(map(is_number, values)) else values for values in along]

    def joined(self, other: "Grid") -> "Grid":
        """The grid of both, if every difference between their points lies along a dimension."""
        coupled = tuple(dict.fromkeys(self.coupled + other.coupled))
        axes = tuple(name for name in dict.fromkeys(self.axes + other.axes) if name not in coupled)
        both = Grid(axes, coupled, self.cells + other.cells)
        both._check_the_rest_is_fixed()
        return both.without_repeats()

    def repeats(self, lengths: list[int]) -> Iterator[tuple[str, int, int]]:
        """For cells that fill a box of these lengths: a dimension, and two places that are one."""
        for k, (name, length) in enumerate(zip(self.dimensions, lengths, strict=True)):
            along = self.cells[:: math.prod(lengths[k + 1 :])][:length]
            first: dict[Any, int] = {}
            for position, cell in enumerate(along):
                if (earlier := first.setdefault(self.place(cell)[k], position)) != position:
                    yield name, earlier, position

    def without_repeats(self) -> "Grid":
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
        return Grid(self.axes, self.coupled, tuple(cells.values()))

    def _check_the_rest_is_fixed(self) -> None:
        varied = [name + "." for name in self.axes + self.coupled]
        settings = [dict(leaves(DEFAULTS | cell.parameters | cell.given)) for cell in self.cells]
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
        for name in ("density", *(f"{network}.name" for network in _NETWORKS)):
            differences.pop(name, None)
        for name, (old, new) in sorted(differences.items(), key=lambda d: d[0] == "n_agents"):
            cure = "list it under vary to keep both, or use a new store"
            raise Mismatch(name, old, new, f"{name} is {old} in the store, but {new} here; {cure}")

    def _may_lack(self, name: str) -> bool:
        """A rule's parameter exists only where the rule is used, and so does a kind's."""
        owner = name.partition(".")[0]
        return owner not in DEFAULTS or f"{owner}.kind" in self.axes + self.coupled


def look_up(parameters: Any, name: str) -> Any:
    for part in name.split("."):
        parameters = parameters.get(part) if isinstance(parameters, dict) else None
    return parameters


def is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _spelt(network: dict[str, Any]) -> str:
    """Its kind, and what differs from that kind's defaults."""
    usual = KINDS[network["kind"]] | {"kind": network["kind"]}
    changed = (name for name in network if network[name] != usual.get(name))
    details = (f"{name} {network[name]}".removesuffix(".0") for name in changed)
    return ", ".join([network["kind"], *details])


def leaves(parameters: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in parameters.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
