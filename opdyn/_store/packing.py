"""Making runs ready to be appended. Workers do it, so that the one writer has little left to do."""

from typing import NamedTuple

import numpy as np

from opdyn._model.outcome import encode_outcome
from opdyn._model.point import Result
from opdyn._store.chunks import encode
from opdyn._store.rows import DONE, EXTENTS, FAILED, ROW, crc, state_crc
from opdyn._store.schema import VALUES_PER_CHUNK, Column, Schema, Values, to_values


class Packed(NamedTuple):
    """Positions in `rows` count from the start of these columns.

    Columns that are long enough come as finished chunks, and the others as values.
    """

    rows: np.ndarray
    values: Values
    chunks: dict[str, list[np.ndarray]]  # of bytes; Dask sends arrays without copying them
    errors: list[str]  # one for each failed row

    @property
    def size(self) -> int:
        arrays = sum(array.nbytes for array in (self.rows, *self.values.values()))
        return arrays + sum(len(chunk) for column in self.chunks.values() for chunk in column)


class Packer:
    def __init__(self, schema: Schema) -> None:
        self._schema, self._rows = schema, list[tuple[int, ...]]()
        self._values, self._errors = list[Values](), list[str]()

    def add(self, point: int, replicate: int, result: Result, keep_state: bool) -> None:
        series = np.ravel([values for name, values in result.series.items() if name != "step"])
        state = to_values(result.state)
        bits, values = self._schema.pack(state if keep_state else {}, series, result.measures)
        run = (point, replicate, DONE, 0, *encode_outcome(result))
        self.add_values(run, bits, values, 0 if keep_state else state_crc(state))

    def add_values(self, run: tuple[int, ...], bits: int, values: Values, dropped: int) -> None:
        """`run` has a row's first fields, and `dropped` is the checksum of a state not kept."""
        sizes = (len(values.get(name, ())) for name in ("opinion", "link_from", "samples"))
        self._rows.append((*run, bits, dropped << 32 | crc(values), 0, 0, 0, *sizes))
        self._values.append(values)

    def add_failure(self, point: int, replicate: int, error: str) -> None:
        self._rows.append((point, replicate, FAILED) + (0,) * (len(ROW.descr) - 3))
        self._values.append({})
        self._errors.append(error)

    def pack(self) -> Packed:
        rows, columns = np.array(self._rows, ROW), self._schema.columns
        for extent in EXTENTS:
            rows[f"first_{extent}"] = np.cumsum(rows[f"{extent}s"]) - rows[f"{extent}s"]
        values = joined(self._values, rows, columns)
        long = [name for name, array in values.items() if 2 * len(array) > VALUES_PER_CHUNK]
        chunks = {name: _as_chunks(values.pop(name), columns[name]) for name in long}
        return Packed(rows, values, chunks, self._errors)


def joined(
    parts: list[Values], sizes: np.ndarray | dict[str, list[int]], columns: dict[str, Column]
) -> Values:
    """A column that only some parts have is filled in for the others."""
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(size, column.fill, column.dtype)
                for part, size in zip(parts, sizes[f"{column.extent}s"], strict=True)
            ]
        )
        for name, column in columns.items()
        if any(name in part for part in parts)
    }


def _as_chunks(values: np.ndarray, column: Column) -> list[np.ndarray]:
    parts = np.split(values, range(VALUES_PER_CHUNK, len(values), VALUES_PER_CHUNK))
    chunks = (encode(part.astype(column.dtype), (VALUES_PER_CHUNK,), column.fill) for part in parts)
    return [np.frombuffer(chunk, np.uint8) for chunk in chunks]
