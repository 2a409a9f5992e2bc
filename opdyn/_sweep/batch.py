"""What a worker does. It reads and writes no file."""

import pickle
import socket
import time
from typing import NamedTuple

from opdyn._digests import dynamics_digest
from opdyn._errors import RunError
from opdyn._spec.point import Piece
from opdyn._store.rows import Packed, Packer

_DIGEST = dynamics_digest()  # now, before the files can change under a long-lived worker
_MAX_ERROR_LENGTH = 300


class Finished(NamedTuple):
    runs: Packed
    seconds: dict[int, float]  # by point


def compute_batch(digest: str, pickled: bytes, time_allowed: float) -> Finished:
    """Runs in order until the time is up, so that a wrong guess of their cost does no harm.

    The pieces come as bytes, to be opened only by code that is known to match.
    """
    check_code(digest)
    from opdyn._run.run import run_and_record  # the client never needs Numba

    packer, seconds = Packer(), dict[int, float]()
    began = clock = time.perf_counter()
    for point, replicates in pickle.loads(pickled):
        for replicate in replicates.tolist():
            try:
                packer.add(point.key, replicate, *run_and_record(point, replicate))
            except Exception as error:
                message = f"{type(error).__name__}: {error}"[:_MAX_ERROR_LENGTH]
                packer.add_failure(point.key, replicate, message)
            before, clock = clock, time.perf_counter()
            seconds[point.key] = seconds.get(point.key, 0) + clock - before
            if clock - began > time_allowed:
                return Finished(packer.pack(), seconds)
    return Finished(packer.pack(), seconds)


def check_code(digest: str) -> None:
    if digest != _DIGEST:
        raise RunError(
            f"a worker on {socket.gethostname()} has different dynamics code ({_DIGEST}, not "
            f"{digest}); install the same opdyn there, and start the worker again"
        )


def failed_batch(pieces: list[Piece], error: str) -> Finished:
    packer = Packer()
    for point, replicates in pieces:
        for replicate in replicates.tolist():
            packer.add_failure(point.key, replicate, error)
    return Finished(packer.pack(), {})


def left_over(pieces: list[Piece], done: int) -> list[Piece]:
    rest = []
    for point, replicates in pieces:
        rest.append(Piece(point, replicates[done:]))
        done = max(0, done - len(replicates))
    return rest
