"""`me` and `other`: what a rule sees of an agent. A field that it does not read costs nothing."""

import collections
import functools
import hashlib
from typing import Any, NamedTuple, cast

import numba
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy import int64, uint64

from opdyn._engine.part import Code, Run
from opdyn._kernel.jit import hot

_NUMBERS = ("first_opinion", "threshold", "convergence")  # the first columns of `People.table`


class Lattice(NamedTuple):
    width: int
    height: int
    torus: bool


class Sight(NamedTuple):
    see: Code  # (run, i, number) to an agent
    type: Any  # Numba's


@functools.cache
def sight(traits: tuple[str, ...], scale: int, has_listened: bool) -> Sight:
    """Only after the influence does an agent know whom it has `met` and `heard`."""
    counts = ("met", "heard") if has_listened else ()
    fields = ("opinion", "x", "y", "number", "lattice", *counts, *_NUMBERS, *traits)
    name = "Agent" + hashlib.sha256(repr(fields).encode()).hexdigest()[:8]
    agent = cast(Any, collections.namedtuple)(name, fields)
    columns, tell = len(_NUMBERS) + len(traits), _counts if has_listened else _no_counts

    @hot
    def see(run: Run, i: int, number: int) -> Any:
        crowd, world, at = run.crowd, run.world, uint64(i)
        lattice = Lattice(world.width, world.height, world.torus)
        plain = (crowd.ticks[at] / scale, int64(crowd.x[at]), int64(crowd.y[at]))
        carried = to_fixed_tuple(run.people.table[uint64(number)], columns)
        return agent(*(plain + (int64(number), lattice) + tell(run, at) + carried))  # noqa: RUF005

    sample = agent(0.0, 0, 0, 0, Lattice(1, 1, True), *[0] * len(counts), *[0.0] * columns)
    return Sight(see, numba.typeof(sample))


@hot
def _counts(run: Run, i: Any) -> tuple[Any, ...]:
    return int64(run.people.met[i]), int64(run.people.heard[i])


@hot
def _no_counts(run: Run, i: Any) -> tuple[Any, ...]:
    return ()
