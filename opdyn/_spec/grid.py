"""The points of a study, and the dimensions along which they lie."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from opdyn._errors import InputError

CASE = "case"


class Cell(NamedTuple):
    """One place in the grid. Several can hold the same point, as when densities round alike."""

    key: int
    parameters: dict[str, Any]
    given: dict[str, Any]  # values that the model rounds or drops

    def value(self, name: str) -> Any:
        """A parameter by its dotted name, as a number, a word or None."""
        value = self.given.get(name, look_up(self.parameters, name))
        return json.dumps(value) if isinstance(value, dict | list) else value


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
        return Grid(self.axes, self.coupled, tuple(cells.values()))

    def _check_the_rest_is_fixed(self) -> None:
        varied = [name + "." for name in self.axes + self.coupled]
        settings = [dict(leaves(cell.parameters | cell.given)) for cell in self.cells]
        differences = {}
        for name in dict.fromkeys(name for flat in settings for name in flat):
            if not any(f"{name}.".startswith(v) or v.startswith(f"{name}.") for v in varied):
                old, *rest = (flat.get(name) for flat in settings)
                if others := [new for new in rest if new != old]:
                    differences[name] = old, others[-1]
        # Agents are counted in two ways. If one is fixed or varied, the other follows from it.
        if not {"n_agents", "density"} <= differences.keys():
            differences.pop("n_agents", None)
        differences.pop("density", None)
        for name, (old, new) in sorted(differences.items(), key=lambda d: d[0] == "n_agents"):
            raise InputError(
                f"{name} is {old} in the store, but {new} here; "
                "list it under vary to keep both, or use a new store"
            )


def look_up(parameters: Any, name: str) -> Any:
    for part in name.split("."):
        parameters = parameters.get(part) if isinstance(parameters, dict) else None
    return parameters


def is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def leaves(parameters: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in parameters.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
