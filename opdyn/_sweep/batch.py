"""What a worker does. It reads no file of the user's, and none of the store."""

import time
from typing import NamedTuple

import numpy as np

from opdyn._assemble.recompute import recomputed_state
from opdyn._errors import RuleError
from opdyn._model.point import Piece, Point
from opdyn._rules.frozen import FrozenRule
from opdyn._store.packing import Packed, Packer
from opdyn._store.rows import has_state
from opdyn._store.schema import Schema, Values, to_state
from opdyn._sweep.parcels import Parcel, unwrap

_MAX_ERROR_LENGTH = 300


class Finished(NamedTuple):
    runs: Packed
    seconds: dict[int, float]  # by point


class Amendment(NamedTuple):
    """A stored run, and what it should gain."""

    point: Point
    row: np.void
    values: Values
    measures: list[FrozenRule]
    keep_state: bool


class Amended(NamedTuple):
    state: Values | None
    measures: dict[str, float]


def compute_batch(parcel: Parcel, time_allowed: float) -> Finished:
    """Runs in order until the time is up, so that a wrong guess of their cost does no harm."""
    schema, keep_states, pieces = unwrap(parcel)
    from opdyn._simulation.run import run_point  # the client seldom needs Numba

    packer, seconds = Packer(schema), dict[int, float]()
    began = clock = time.perf_counter()
    for point, replicates in pieces:
        for replicate in replicates.tolist():
            try:
                packer.add(point.key, replicate, run_point(point, replicate), keep_states)
            except Exception as error:
                kind = "" if isinstance(error, RuleError) else f"{type(error).__name__}: "
                packer.add_failure(point.key, replicate, f"{kind}{error}"[:_MAX_ERROR_LENGTH])
            before, clock = clock, time.perf_counter()
            seconds[point.key] = seconds.get(point.key, 0) + clock - before
            if clock - began > time_allowed:
                return Finished(packer.pack(), seconds)
    return Finished(packer.pack(), seconds)


def amend_batch(parcel: Parcel) -> list[Amended]:
    amendments, amended = unwrap(parcel), []
    from opdyn._simulation.run import measure
    from opdyn._simulation.starts import on_its_network

    for point, row, stored, rules, keep_state in amendments:
        values = stored if has_state(row) else recomputed_state(point, row)
        state = on_its_network(to_state(values), point.model, point.seed, int(row["replicate"]))
        amended.append(Amended(values if keep_state else None, measure(rules, point.model, state)))
    return amended


def failed_batch(pieces: list[Piece], error: str) -> Finished:
    packer = Packer(Schema())
    for point, replicates in pieces:
        for replicate in replicates.tolist():
            packer.add_failure(point.key, replicate, error)
    return Finished(packer.pack(), {})


def run_count(pieces: list[Piece]) -> int:
    return sum(len(piece.replicates) for piece in pieces)


def first_runs(pieces: list[Piece], count: int) -> list[Piece]:
    first = []
    for point, replicates in pieces:
        if count > 0:
            first.append(Piece(point, replicates[:count]))
        count -= len(replicates)
    return first


def left_over(pieces: list[Piece], done: int) -> list[Piece]:
    rest = []
    for point, replicates in pieces:
        if done < len(replicates):
            rest.append(Piece(point, replicates[done:]))
        done = max(0, done - len(replicates))
    return rest
