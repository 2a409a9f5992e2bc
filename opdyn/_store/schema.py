"""A store's columns: those that every store can have, then its own traits and measures."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._model.state import State

Values = dict[str, np.ndarray]


class Column(NamedTuple):
    extent: str
    dtype: str
    meaning: str

    @property
    def fill(self) -> float:
        """Never a valid value of a state, so that an absent chunk cannot pass for data."""
        return np.nan if self.dtype == "float64" else -1


# A row has a bit for each of these in this order, then one for each trait and each measure.
COLUMNS = {
    "x": Column("agent", "int32", "final place along x"),
    "y": Column("agent", "int32", "final place along y"),
    "opinion": Column("agent", "float64", "final opinion"),
    "agent_threshold": Column("agent", "float64", "an agent's own threshold"),
    "agent_convergence": Column("agent", "float64", "an agent's own convergence"),
    "link_from": Column("link", "int32", "one agent of a final acquaintance"),
    "link_to": Column("link", "int32", "the other agent of a final acquaintance"),
    "samples": Column("sample", "float64", "recorded values by name and step, then measures"),
}
STATE_BIT = 1 << list(COLUMNS).index("opinion")
VALUES_PER_CHUNK = 1 << 18
_FIRST_MEASURE, _BITS = 32, 63
_OWN = "agent_"


@dataclass(frozen=True)
class Schema:
    """Both lists only grow."""

    traits: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()

    @functools.cached_property
    def columns(self) -> dict[str, Column]:
        own = {_OWN + name: Column("agent", "float64", f"the trait {name}") for name in self.traits}
        return COLUMNS | own

    @functools.cached_property
    def bits(self) -> dict[str, int]:
        return {name: 1 << position for position, name in enumerate(self.columns)}

    def measure_bit(self, name: str) -> int:
        return 1 << _FIRST_MEASURE + self.measures.index(name)

    def present(self, bits: int) -> dict[str, Column]:
        return {name: column for name, column in self.columns.items() if bits & self.bits[name]}

    def with_more(self, traits: Iterable[str], measures: Iterable[str]) -> "Schema":
        more = Schema(
            *(
                tuple(dict.fromkeys(n))
                for n in ((*self.traits, *traits), (*self.measures, *measures))
            )
        )
        for name, room in (
            ("traits", _FIRST_MEASURE - len(COLUMNS)),
            ("measures", _BITS - _FIRST_MEASURE),
        ):
            if len(getattr(more, name)) > room:
                raise InputError(f"a store holds at most {room} {name}; use fewer, or a new store")
        return more

    def pack(
        self, state: Values, series: np.ndarray, measures: Mapping[str, float]
    ) -> tuple[int, Values]:
        """A run's bits, and its values in the order of the columns."""
        samples = np.append(series, [measures[name] for name in self.measures if name in measures])
        given = {**state, "samples": samples if len(samples) else None}
        values = {name: array for name in self.columns if (array := given.get(name)) is not None}
        return sum(map(self.bits.__getitem__, values)) + sum(
            map(self.measure_bit, measures)
        ), values

    def unpack(self, bits: int, values: Values) -> tuple[np.ndarray, dict[str, float]]:
        """The series and the measures."""
        names = [name for name in self.measures if bits & self.measure_bit(name)]
        samples = values.get("samples", np.zeros(0))
        series, measured = np.split(samples, [len(samples) - len(names)])
        return series, dict(zip(names, measured.tolist(), strict=True))


def to_values(state: State) -> Values:
    arrays = state.arrays()
    ends = np.ascontiguousarray(arrays.pop("links").T) if "links" in arrays else ()
    values = {name if name in COLUMNS else _OWN + name: array for name, array in arrays.items()}
    return values | dict(zip(("link_from", "link_to"), ends, strict=False))


def to_state(values: Values) -> State:
    arrays = {n.removeprefix(_OWN): a for n, a in values.items() if is_of_agents(n)}
    if "link_from" in values:
        arrays["links"] = np.column_stack([values["link_from"], values["link_to"]])
    return State._from_arrays(arrays)


def is_of_agents(column: str) -> bool:
    return column.startswith(_OWN) or column in ("x", "y", "opinion")
