"""A run as numbers: one row that describes it, and its values in the store's long columns.

The columns are those that every store can have, and then one for each of its traits. Workers pack
their runs in this form, so that the one writer has little left to do.
"""

import functools
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._model.point import Result
from opdyn._model.state import STORED_COLUMNS, State, stored_columns, trait_column
from opdyn._model.verdict import OUTCOME_FIELDS, encode_outcome
from opdyn._store.arrays import encode_chunk

VALUES_PER_CHUNK = 1 << 18

# What a column has one value for. The columns of one extent grow side by side.
EXTENTS = ("agent", "link", "sample")

# A store holds positions in the next lists, so add to their ends only.
VOID, DONE, FAILED = range(3)  # a row's status; a void row no longer counts
_RUN = [("point", "i8"), ("replicate", "i4"), ("status", "i1"), ("error", "i2")]
# `columns` has a bit for each column and measure that the run has. The low half of `crc` is the
# checksum of its stored values, and the high half that of its state, if that was dropped.
_CONTENTS = [("columns", "i8"), ("crc", "u8")]
_STARTS = [(f"first_{extent}", "i8") for extent in EXTENTS]
_SIZES = [(f"{extent}s", "i4") for extent in EXTENTS]
ROW = np.dtype(_RUN + OUTCOME_FIELDS + _CONTENTS + _STARTS + _SIZES)

Values = dict[str, np.ndarray]  # of one run or several, by column


class Column(NamedTuple):
    """One of the long arrays in which the values of all runs lie end to end."""

    extent: str
    dtype: str
    meaning: str

    @property
    def fill(self) -> float:
        """A value that no state has, so that an absent chunk cannot pass for data."""
        return np.nan if self.dtype == "float64" else -1


def _agent_columns(traits: Iterable[str]) -> dict[str, Column]:
    """Return the columns for all that an agent with these traits has, from the state's schema."""
    return {
        column_name(name): Column("agent", column.dtype, f"{column.meaning}, at a run's end")
        for name, column in stored_columns(traits).items()
    }


@functools.cache  # it is asked for every run
def column_name(name: str) -> str:
    """Return the name of the column that holds one of a state's arrays, such as a trait."""
    return (STORED_COLUMNS.get(name) or trait_column(name)).stored_as or name


# A row has a bit for each of these in this order, then one for each trait and each measure. Stored
# rows depend on that, so a further kind of column must come after a store's traits.
COLUMNS = _agent_columns(()) | {
    "link_from": Column("link", "int32", "one agent of a final acquaintance"),
    "link_to": Column("link", "int32", "the other agent of a final acquaintance"),
    "samples": Column("sample", "float64", "recorded values by name and step, then measures"),
}
_STATE_BIT = 1 << list(COLUMNS).index("opinion")
_FIRST_MEASURE_BIT, _BITS = 32, 63
_STATE_NAMES = {column_name(name): name for name in STORED_COLUMNS}
_TRAIT_PREFIX = column_name("")


@dataclass(frozen=True)
class Schema:
    """The traits and measures of one store. Both lists only grow, since rows hold their bits."""

    traits: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()

    @functools.cached_property
    def columns(self) -> dict[str, Column]:
        """All columns that a run in this store can have, in the order of their bits."""
        return COLUMNS | _agent_columns(self.traits)

    @functools.cached_property
    def bits(self) -> dict[str, int]:
        """The bit that says that a run has a column, by the column's name."""
        return {name: 1 << position for position, name in enumerate(self.columns)}

    def measure_bit(self, name: str) -> int:
        """Return the bit that says that a run has a measure."""
        return 1 << _FIRST_MEASURE_BIT + self.measures.index(name)

    def present(self, bits: int) -> dict[str, Column]:
        """Return the columns whose bits are set in `bits`."""
        return {name: column for name, column in self.columns.items() if bits & self.bits[name]}

    def with_more(self, traits: Iterable[str], measures: Iterable[str]) -> "Schema":
        """Return this schema with these names added. Raise InputError if a row has too few bits."""
        all_traits = tuple(dict.fromkeys((*self.traits, *traits)))
        all_measures = tuple(dict.fromkeys((*self.measures, *measures)))
        for kind, names, room in (
            ("traits", all_traits, _FIRST_MEASURE_BIT - len(COLUMNS)),
            ("measures", all_measures, _BITS - _FIRST_MEASURE_BIT),
        ):
            if len(names) > room:
                raise InputError(f"a store holds at most {room} {kind}; use fewer, or a new store")
        return Schema(all_traits, all_measures)

    def pack(
        self, state: Values, series: np.ndarray, measures: Mapping[str, float]
    ) -> tuple[int, Values]:
        """Return a run's bits, and its state, series and measures as values in column order."""
        samples = np.append(series, [measures[name] for name in self.measures if name in measures])
        given = {**state, "samples": samples if len(samples) else None}
        values = {name: array for name in self.columns if (array := given.get(name)) is not None}
        column_bits = sum(map(self.bits.__getitem__, values))
        return column_bits + sum(map(self.measure_bit, measures)), values

    def unpack(self, bits: int, values: Values) -> tuple[np.ndarray, dict[str, float]]:
        """Return the recorded series, flattened, and the measures among a run's values."""
        names = [name for name in self.measures if bits & self.measure_bit(name)]
        samples = values.get("samples", np.zeros(0))
        series, measured = np.split(samples, [len(samples) - len(names)])
        return series, dict(zip(names, measured.tolist(), strict=True))


def state_to_values(state: State) -> Values:
    """Return the arrays of a state under the names of their columns."""
    arrays = state.arrays()
    links = arrays.pop("links", None)
    values = {column_name(name): array for name, array in arrays.items()}
    if links is not None:
        values["link_from"], values["link_to"] = np.ascontiguousarray(links.T)
    return values


def values_to_state(values: Values) -> State:
    """Return the state among a run's values."""
    arrays = {
        _STATE_NAMES.get(name) or name.removeprefix(_TRAIT_PREFIX): array
        for name, array in values.items()
        if name not in COLUMNS or COLUMNS[name].extent == "agent"
    }
    if "link_from" in values:
        arrays["links"] = np.column_stack([values["link_from"], values["link_to"]])
    return State._from_arrays(arrays)


def values_crc(values: Values) -> int:
    """Return the CRC-32 of a run's values, in the order given."""
    total = 0
    for array in values.values():
        total = zlib.crc32(array.data, total)
    return total


def state_crc(values: Values) -> int:
    """Return a checksum of the state among a run's values that is the same in every store."""
    return values_crc({name: values[name] for name in sorted(values) if name != "samples"})


def row_checksums(row: np.void) -> tuple[int, int]:
    """Return the checksum of a run's dropped state (or 0), and that of its stored values."""
    return divmod(int(row["crc"]), 1 << 32)


def run_fields(row: np.void) -> tuple[int, ...]:
    """Return the fields that say which run a row is and how it ended, in whatever store."""
    return tuple(row.item())[: len(_RUN + OUTCOME_FIELDS)]


def has_state(rows: np.ndarray | np.void) -> np.ndarray:
    """Return, for each row, whether the run's final state is stored."""
    return rows["columns"] & _STATE_BIT != 0


def point_spans(rows: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Yield each stretch of consecutive rows that share a point, with that point's key."""
    starts = [0, *(1 + np.flatnonzero(np.diff(rows["point"]))).tolist()]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        if start < end:
            yield int(rows["point"][start]), slice(start, end)


class Packed(NamedTuple):
    """A batch of runs that is ready to be appended to a store.

    Positions in `rows` count from the start of the batch. Columns that are long enough come as
    encoded `chunks`, and the others as `values`.
    """

    rows: np.ndarray
    values: Values
    chunks: dict[str, list[np.ndarray]]  # of bytes; Dask sends arrays without copying them
    errors: list[str]  # one for each failed row

    @property
    def size(self) -> int:
        """The bytes that the batch takes in memory."""
        arrays = sum(array.nbytes for array in (self.rows, *self.values.values()))
        return arrays + sum(len(chunk) for column in self.chunks.values() for chunk in column)


class Packer:
    """A collector of finished and failed runs, which it packs into one batch."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._rows: list[tuple[int, ...]] = []
        self._values: list[Values] = []
        self._errors: list[str] = []

    def add(self, point: int, replicate: int, result: Result, keep_state: bool) -> None:
        """Add a finished run. Of a state that is not kept, only the checksum is stored."""
        series = np.ravel([values for name, values in result.series.items() if name != "step"])
        state = state_to_values(result.state)
        bits, values = self._schema.pack(state if keep_state else {}, series, result.measures)
        run = (point, replicate, DONE, 0, *encode_outcome(result))
        self.add_values(run, bits, values, 0 if keep_state else state_crc(state))

    def add_values(self, run: tuple[int, ...], bits: int, values: Values, dropped: int) -> None:
        """Add a run from its `run_fields`, what `Schema.pack` gave, and a dropped state's CRC."""
        sizes = (len(values.get(name, ())) for name in ("opinion", "link_from", "samples"))
        self._rows.append((*run, bits, dropped << 32 | values_crc(values), 0, 0, 0, *sizes))
        self._values.append(values)

    def add_failure(self, point: int, replicate: int, error: str) -> None:
        """Add a run that raised, with the message of its error."""
        self._rows.append((point, replicate, FAILED) + (0,) * (len(ROW.descr) - 3))
        self._values.append({})
        self._errors.append(error)

    def pack(self) -> Packed:
        """Return the batch of all runs added so far."""
        rows, columns = np.array(self._rows, ROW), self._schema.columns
        sizes = {extent: rows[f"{extent}s"] for extent in EXTENTS}
        for extent, size in sizes.items():
            rows[f"first_{extent}"] = np.cumsum(size) - size
        values = concatenate_values(self._values, sizes, columns)
        long = [name for name, array in values.items() if 2 * len(array) > VALUES_PER_CHUNK]
        chunks = {name: _encode_column(values.pop(name), columns[name]) for name in long}
        return Packed(rows, values, chunks, self._errors)


def concatenate_values(
    parts: list[Values],
    sizes: Mapping[str, Sequence[int] | np.ndarray],
    columns: dict[str, Column],
) -> Values:
    """Join several runs' values end to end, and fill in a column that only some of them have.

    `sizes` has, for each extent, the number of values in each part.
    """
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(size, column.fill, column.dtype)
                for part, size in zip(parts, sizes[column.extent], strict=True)
            ]
        )
        for name, column in columns.items()
        if any(name in part for part in parts)
    }


def _encode_column(values: np.ndarray, column: Column) -> list[np.ndarray]:
    """Split a column's values into chunks, and return each one encoded, as an array of bytes."""
    parts = np.split(values, range(VALUES_PER_CHUNK, len(values), VALUES_PER_CHUNK))
    shape = (VALUES_PER_CHUNK,)
    chunks = (encode_chunk(part.astype(column.dtype), shape, column.fill) for part in parts)
    return [np.frombuffer(chunk, np.uint8) for chunk in chunks]
