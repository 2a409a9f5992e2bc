"""Copying runs from one store to another that holds like runs."""

from collections.abc import Iterator

import numpy as np

from opdyn._errors import InputError
from opdyn._model.outcome import OUTCOME_FIELDS
from opdyn._store.index import Index
from opdyn._store.packing import Packed, Packer
from opdyn._store.rows import DONE, EXTENTS, FAILED, by_point, checksums, first_fields, has_state
from opdyn._store.schema import Schema
from opdyn._store.store import Store
from opdyn._store.view import point_name

_VALUES_A_BATCH = 1 << 21
_OUTCOME = [name for name, _ in OUTCOME_FIELDS]


def news(source: Store, rows: np.ndarray, target: Store, index: Index) -> np.ndarray:
    """Those of the source's rows that say more than the target's. Refuses any that disagree."""
    entries = np.full(len(rows), -1)
    for key, span in by_point(rows):
        entries[span] = index.find(key, rows["replicate"][span])
    is_new, shared = entries < 0, np.flatnonzero(entries >= 0)
    theirs, ours = rows[shared], index.take(entries[shared])
    is_new[shared] = (theirs["status"] == DONE) & (ours["status"] == FAILED)
    both = (theirs["status"] == DONE) & (ours["status"] == DONE)
    is_copy = theirs[[*_OUTCOME, "columns", "crc"]] == ours[[*_OUTCOME, "columns", "crc"]]
    is_copy &= source.catalogue.schema == target.catalogue.schema
    for k in np.flatnonzero(both & ~is_copy):
        new, old = theirs[k], ours[k]
        if new[_OUTCOME] != old[_OUTCOME] or source.state_crc(new) != target.state_crc(old):
            name = f"{point_name(int(new['point']))}-{new['replicate']}"
            raise InputError(
                f"{source.path}: run {name} differs from the one in {target.path}; "
                "`opdyn replay` shows which is right"
            )
        is_new[shared[k]] = _contents(source, new) > _contents(target, old)
    return rows[is_new]


def repacked(source: Store, rows: np.ndarray, schema: Schema) -> Iterator[Packed]:
    """In batches for a store with this schema."""
    if len(rows) and not rows["columns"].any():  # verdicts alone need no look at each run
        rows[[f"first_{extent}" for extent in EXTENTS]] = 0
        yield Packed(rows, {}, {}, [source.error(row) for row in rows[rows["status"] == FAILED]])
        return
    rows = rows[np.lexsort((rows["first_sample"], rows["first_agent"]))]  # as they lie
    sizes = np.cumsum(rows["agents"].astype(np.int64) + rows["links"] + rows["samples"])
    for part in np.split(rows, 1 + np.flatnonzero(np.diff(sizes // _VALUES_A_BATCH))):
        packer = Packer(schema)
        for row in part:
            if row["status"] == FAILED:
                packer.add_failure(row["point"], row["replicate"], source.error(row))
            else:
                values = source.values(row)
                samples = source.catalogue.schema.unpack(int(row["columns"]), values)
                bits, values = schema.pack(values, *samples)
                packer.add_values(first_fields(row), bits, values, checksums(row)[0])
        if len(part):
            yield packer.pack()


def _contents(store: Store, row: np.void) -> set[str]:
    schema = store.catalogue.schema
    measures = {name for name in schema.measures if row["columns"] & schema.measure_bit(name)}
    return measures | ({"its state"} if has_state(row) else set())
