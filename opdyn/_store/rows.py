"""A finished run as numbers: one row that describes it, and its values in the long columns."""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from opdyn._spec.outcome import OUTCOME_FIELDS, encode_outcome
from opdyn._spec.point import Result
from opdyn._store.schema import Schema, Values, to_values

# A store holds positions in these lists, so add to their ends only.
VOID, DONE, FAILED = range(3)
_RUN = [("point", "i8"), ("replicate", "i4"), ("status", "i1"), ("error", "i2")]
_CONTENTS = [("columns", "i8"), ("crc", "u4")]
_STARTS = [("first_agent", "i8"), ("first_link", "i8"), ("first_sample", "i8")]
_SIZES = [("agents", "i4"), ("links", "i4"), ("samples", "i4")]
ROW = np.dtype(_RUN + OUTCOME_FIELDS + _CONTENTS + _STARTS + _SIZES)
EXTENTS = ("agent", "link", "sample")


class Packed(NamedTuple):
    """Runs ready to be appended. Positions in `rows` count from the start of `values`."""

    rows: np.ndarray
    values: Values
    errors: list[str]  # one for each failed row


class Packer:
    def __init__(self, schema: Schema) -> None:
        self._schema, self._rows = schema, list[tuple[int, ...]]()
        self._values, self._errors = list[Values](), list[str]()

    def add(self, point: int, replicate: int, result: Result) -> None:
        series = np.ravel([values for name, values in result.series.items() if name != "step"])
        bits, values = self._schema.pack(to_values(result.state), series, result.measures)
        sizes = (len(values.get(name, ())) for name in ("opinion", "link_from", "samples"))
        contents = (bits, crc(values), 0, 0, 0, *sizes)
        self._rows.append((point, replicate, DONE, 0, *encode_outcome(result), *contents))
        self._values.append(values)

    def add_failure(self, point: int, replicate: int, error: str) -> None:
        self._rows.append((point, replicate, FAILED) + (0,) * (len(ROW.descr) - 3))
        self._values.append({})
        self._errors.append(error)

    def pack(self) -> Packed:
        rows = np.array(self._rows, ROW)
        return Packed(_end_to_end(rows), _joined(self._values, rows, self._schema), self._errors)


def merged(parts: list[Packed], schema: Schema) -> Packed:
    rows = np.concatenate([part.rows for part in parts])
    sizes = {f"{e}s": [part.rows[f"{e}s"].sum() for part in parts] for e in EXTENTS}
    errors = [error for part in parts for error in part.errors]
    values = _joined([part.values for part in parts], sizes, schema)
    return Packed(_end_to_end(rows), values, errors)


def crc(values: Values) -> int:
    total = 0
    for array in values.values():
        total = zlib.crc32(array.data, total)
    return total


def latest(rows: np.ndarray) -> np.ndarray:
    """The last row of each run, in order of point and replicate. Void rows do not count."""
    kept = np.flatnonzero(rows["status"] != VOID)
    order = kept[np.lexsort((rows["replicate"][kept], rows["point"][kept]))]
    point, replicate = rows["point"][order], rows["replicate"][order]
    is_last = np.ones(len(order), bool)
    is_last[:-1] = (point[1:] != point[:-1]) | (replicate[1:] != replicate[:-1])
    return rows[order[is_last]]


def rows_of(rows: np.ndarray, points: Iterable[int]) -> Iterable[slice]:
    """Where each point's rows are, among those that `latest` returned."""
    keys, wanted = rows["point"], np.fromiter(points, np.int64)
    return map(slice, keys.searchsorted(wanted, "left"), keys.searchsorted(wanted, "right"))


def _end_to_end(rows: np.ndarray) -> np.ndarray:
    for extent in EXTENTS:
        rows[f"first_{extent}"] = np.cumsum(rows[f"{extent}s"]) - rows[f"{extent}s"]
    return rows


def _joined(parts: list[Values], sizes: Any, schema: Schema) -> Values:
    """A column that only some parts have is filled in for the others."""
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(size, column.fill, column.dtype)
                for part, size in zip(parts, sizes[f"{column.extent}s"], strict=True)
            ]
        )
        for name, column in schema.columns.items()
        if any(name in part for part in parts)
    }
