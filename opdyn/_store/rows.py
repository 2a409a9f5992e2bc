"""A run as numbers: one row that describes it, and its values in the store's long columns.

Workers pack their runs in this form, so that the one writer has little left to do.

If opinions are vectors, the column `opinion` has all agents' first components, then their second
ones, and so on. The run takes as much room in the other columns of agents, which are padded.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from opdyn._model.point import Result
from opdyn._model.state import STORED_COLUMNS, State
from opdyn._model.verdict import OUTCOME_FIELDS, encode_outcome
from opdyn._store.arrays import encode_chunk, padded
from opdyn._store.schema import (
    COLUMNS,
    LINK_COLUMNS,
    TRAIT_PREFIX,
    Column,
    Schema,
    Values,
    column_name,
)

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

_STATE_BIT = Schema().bits["opinion"]
_STATE_NAMES = {column_name(name): name for name in STORED_COLUMNS}


def state_to_values(state: State) -> Values:
    """Return the arrays of a state under the names, and in the types, of their columns."""
    arrays = state.arrays()
    links = arrays.pop("links", None)
    values = {column_name(name): array for name, array in arrays.items()}
    if links is not None:
        values |= zip(LINK_COLUMNS, links.T, strict=True)
    return {
        name: np.ascontiguousarray(array, COLUMNS[name].dtype if name in COLUMNS else None)
        for name, array in values.items()
    }


def values_to_state(values: Values) -> State:
    """Return the state among a run's values."""
    arrays = {
        _STATE_NAMES.get(name) or name.removeprefix(TRAIT_PREFIX): array
        for name, array in values.items()
        if name not in COLUMNS or COLUMNS[name].extent == "agent"
    }
    if LINK_COLUMNS.keys() <= values.keys():
        arrays["links"] = np.column_stack([values[name] for name in LINK_COLUMNS])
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


def by_point(rows: np.ndarray, value_at: Callable[[int], Any], dtype: type) -> np.ndarray:
    """Return a value for each row, from a function that is called once with each point's key."""
    keys, which = np.unique(rows["point"], return_inverse=True)
    return np.array([value_at(key) for key in keys.tolist()], dtype)[which]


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
        state = state_to_values(result.state)
        samples = self._schema.as_samples(result.series, result.measures)
        bits, values = self._schema.pack(state if keep_state else {}, samples)
        run = (point, replicate, DONE, 0, *encode_outcome(result))
        self.add_values(run, bits, values, 0 if keep_state else state_crc(state))

    def add_values(self, run: tuple[int, ...], bits: int, values: Values, dropped: int) -> None:
        """Add a run from its `run_fields`, what `Schema.pack` gave, and a dropped state's CRC."""
        sizes = (np.size(values.get(name, ())) for name in ("opinion", "link_from", "samples"))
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
    """Join several runs' values end to end, and pad a column that a run lacks or does not fill.

    `sizes` has, for each extent, the room that each part takes.
    """
    return {
        name: np.concatenate(
            [
                padded(part[name].ravel("F"), (size,), column.fill)
                if name in part
                else np.full(size, column.fill, column.dtype)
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
