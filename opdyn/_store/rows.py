"""A finished run as numbers: one row that describes it, and its values in the long columns."""

import zlib
from collections.abc import Iterator

import numpy as np

from opdyn._model.outcome import OUTCOME_FIELDS
from opdyn._store.schema import STATE_BIT, Values

# A store holds positions in these lists, so add to their ends only.
VOID, DONE, FAILED = range(3)
_RUN = [("point", "i8"), ("replicate", "i4"), ("status", "i1"), ("error", "i2")]
# The low half of `crc` is that of the stored values, and the high half that of a dropped state.
_CONTENTS = [("columns", "i8"), ("crc", "u8")]
_STARTS = [("first_agent", "i8"), ("first_link", "i8"), ("first_sample", "i8")]
_SIZES = [("agents", "i4"), ("links", "i4"), ("samples", "i4")]
ROW = np.dtype(_RUN + OUTCOME_FIELDS + _CONTENTS + _STARTS + _SIZES)
EXTENTS = ("agent", "link", "sample")


def crc(values: Values) -> int:
    total = 0
    for array in values.values():
        total = zlib.crc32(array.data, total)
    return total


def state_crc(values: Values) -> int:
    """The same in every store, whatever the order of its columns."""
    return crc({name: values[name] for name in sorted(values) if name != "samples"})


def checksums(row: np.void) -> tuple[int, int]:
    """Of a run's dropped state, and of its stored values."""
    return divmod(int(row["crc"]), 1 << 32)


def first_fields(row: np.void) -> tuple[int, ...]:
    """Which run it is and how it ended: all that does not depend on its store."""
    return tuple(row.item())[: len(_RUN + OUTCOME_FIELDS)]


def has_state(rows: np.ndarray | np.void) -> np.ndarray:
    return rows["columns"] & STATE_BIT != 0


def array_end(rows: np.ndarray, extent: str) -> int:
    return int((rows[f"first_{extent}"] + rows[f"{extent}s"]).max(initial=0))


def by_point(rows: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Each stretch of rows that share their point."""
    starts = [0, *(1 + np.flatnonzero(np.diff(rows["point"]))).tolist()]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        if start < end:
            yield int(rows["point"][start]), slice(start, end)
