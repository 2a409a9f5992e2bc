"""Which long columns and which measures a store has, and how a run's values lie in them.

The columns of a final state follow from the schema of an agent in `_model/state.py`. One further
column has a run's *samples* end to end: its series, its averages, and then its final measures.
If any of those is an array, the lengths of them all follow, with 0 for a single number. So arrays
may differ in length from run to run.
"""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from opdyn._errors import InputError
from opdyn._model.state import STORED_COLUMNS, stored_columns, trait_column
from opdyn._store.arrays import Shape

Values = dict[str, np.ndarray]  # of one run or several, by column
Samples = dict[str, np.ndarray]  # of one run, by their variables' names in the dataset


class Column(NamedTuple):
    """One of the long arrays in which the values of all runs lie end to end."""

    extent: str  # what it has one value for
    dtype: str
    meaning: str
    has_opinion_shape: bool = False

    @property
    def fill(self) -> float:
        """A value that no state has, so that an absent chunk cannot pass for data."""
        return np.nan if self.dtype == "float64" else -1


def _agent_columns(traits: Iterable[str]) -> dict[str, Column]:
    """Return the columns for all that an agent with these traits has, from the state's schema."""
    return {
        column_name(name): Column(
            "agent", column.dtype, f"{column.meaning}, at a run's end", column.has_opinion_shape
        )
        for name, column in stored_columns(traits).items()
    }


@functools.cache  # it is asked for every run
def column_name(name: str) -> str:
    """Return the name of the column that holds one of a state's arrays, such as a trait."""
    return (STORED_COLUMNS.get(name) or trait_column(name)).stored_as or name


LINK_COLUMNS = {
    "link_from": Column("link", "int32", "one agent of a link, at a run's end"),
    "link_to": Column("link", "int32", "the other agent of a link, at a run's end"),
}
# A row has a bit for each of these in this order, then one for each trait and each measure. Stored
# rows depend on that, so a further kind of column must come after a store's traits.
COLUMNS = {
    **_agent_columns(()),
    **LINK_COLUMNS,
    "samples": Column("sample", "float64", "each run's series, averages and measures"),
}
TRAIT_PREFIX = column_name("")
_FIRST_MEASURE_BIT, _BITS = 32, 63


@dataclass(frozen=True)
class Schema:
    """The traits and the measures of one store, by name.

    `traits` and the final `measures` only grow, since rows hold a bit for each. The `recorded` and
    the `averaged` measures never change, and every finished run has them.
    """

    traits: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    recorded: tuple[str, ...] = ()
    n_steps: int = 0  # in each series
    averaged: tuple[str, ...] = ()

    @functools.cached_property
    def columns(self) -> dict[str, Column]:
        """All columns that a run in this store can have, in the order of their bits."""
        return COLUMNS | _agent_columns(self.traits)

    @functools.cached_property
    def bits(self) -> dict[str, int]:
        """The bit that says that a run has a column, by the column's name."""
        return {name: 1 << position for position, name in enumerate(self.columns)}

    @functools.cached_property
    def variables(self) -> dict[str, str]:
        """The measure behind each of the dataset's variables of samples, in their stored order."""
        return {
            **{name: name for name in self.recorded},
            **{f"average_{name}": name for name in self.averaged},
            **{self.final_name(name): name for name in self.measures},
        }

    def final_name(self, measure: str) -> str:
        """Return the dataset's name for a final measure: final_NAME if a series has NAME."""
        return f"final_{measure}" if measure in self.recorded else measure

    def measure_bit(self, name: str) -> int:
        """Return the bit that says that a run's samples hold a final measure."""
        return 1 << _FIRST_MEASURE_BIT + self.measures.index(name)

    def present(self, bits: int) -> dict[str, Column]:
        """Return the columns whose bits are set in `bits`."""
        return {name: column for name, column in self.columns.items() if bits & self.bits[name]}

    def with_more(self, traits: Iterable[str], measures: Iterable[str]) -> Self:
        """Return this schema with these names added. Raise InputError if a row has too few bits."""
        all_traits = tuple(dict.fromkeys((*self.traits, *traits)))
        all_measures = tuple(dict.fromkeys((*self.measures, *measures)))
        for kind, names, room in (
            ("traits", all_traits, _FIRST_MEASURE_BIT - len(COLUMNS)),
            ("measures", all_measures, _BITS - _FIRST_MEASURE_BIT),
        ):
            if len(names) > room:
                raise InputError(f"a store holds at most {room} {kind}; use fewer, or a new store")
        return replace(self, traits=all_traits, measures=all_measures)

    def as_samples(
        self, series: Mapping[str, np.ndarray], measures: Mapping[str, float | np.ndarray]
    ) -> Samples:
        """Return the series and the measures of a `Result` under their names in the dataset."""
        recorded = {name: series[name] for name in self.recorded if name in series}
        return recorded | {self.final_name(name): np.asarray(v) for name, v in measures.items()}

    def as_in_result(self, samples: Samples) -> tuple[Samples, dict[str, float | np.ndarray]]:
        """Return a run's series and measures as a `Result` names them, but without `step`."""
        names = {self.final_name(name): name for name in self.measures}
        measures = {
            names.get(name, name): values if values.ndim else float(values)
            for name, values in samples.items()
            if name not in self.recorded
        }
        return {name: samples[name] for name in self.recorded}, measures

    def pack(self, state: Values, samples: Samples) -> tuple[int, Values]:
        """Return a run's bits, and its state and samples as values in the order of the columns."""
        given = {**state, "samples": self._flattened(samples) if samples else None}
        values = {name: array for name in self.columns if (array := given.get(name)) is not None}
        measured = (name for name in self.measures if self.final_name(name) in samples)
        bits = sum(map(self.bits.__getitem__, values)) + sum(map(self.measure_bit, measured))
        return bits, values

    def unpack(self, bits: int, flat: np.ndarray) -> Samples:
        """Return a finished run's samples, from its bits and its part of the column `samples`."""
        samples, start = {}, 0
        for name, length in self.array_lengths(bits, flat).items():
            shape = self._steps_of(name) + ((length,) if length else ())
            samples[name] = flat[start : (start := start + math.prod(shape))].reshape(shape)
        return samples

    def array_lengths(self, bits: int, flat: np.ndarray) -> dict[str, int]:
        """Return the length of the arrays in each variable that a run has, or 0 for numbers."""
        lacking = {self.final_name(n) for n in self.measures if not bits & self.measure_bit(n)}
        names = [name for name in self.variables if name not in lacking]
        if len(flat) == self.count_numbers(bits):
            return dict.fromkeys(names, 0)
        lengths = np.nan_to_num(flat[-len(names) :])  # a damaged chunk reads as NaN
        return dict(zip(names, map(int, lengths), strict=True))

    def count_numbers(self, bits: np.ndarray | int) -> np.ndarray:
        """Return how many samples runs with these bits have, if no measure gives an array."""
        finals = np.bitwise_count(bits >> _FIRST_MEASURE_BIT).astype(int)
        return len(self.recorded) * self.n_steps + len(self.averaged) + finals

    def _flattened(self, samples: Samples) -> np.ndarray:
        """Return a run's samples end to end, and then their lengths if any of them is an array."""
        ordered = {name: samples[name] for name in self.variables if name in samples}
        lengths = [
            values.shape[-1] if values.ndim > len(self._steps_of(name)) else 0
            for name, values in ordered.items()
        ]
        return np.concatenate([*map(np.ravel, ordered.values()), lengths if any(lengths) else []])

    def _steps_of(self, variable: str) -> Shape:
        """Return the shape of a variable whose measure gives one number: (steps,) for a series."""
        return (self.n_steps,) if variable in self.recorded else ()
