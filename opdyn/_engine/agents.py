"""`me` and `other`: what a rule sees of an agent. A field that it does not read costs nothing."""

import collections
import functools
import hashlib
from typing import Any, NamedTuple, cast

import numba
from numba import types
from numba.extending import intrinsic
from numpy import int64, uint64

from opdyn._engine.part import Code, Run
from opdyn._kernel.jit import inline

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

    @inline
    def see(run: Run, i: int, number: int) -> Any:
        crowd, world, at = run.crowd, run.world, uint64(i)
        lattice = Lattice(world.width, world.height, world.torus)
        plain = (crowd.ticks[at] / scale, int64(crowd.x[at]), int64(crowd.y[at]))
        carried = _numbers(run.people.table, int64(number) * columns, columns)
        return agent(*(plain + (int64(number), lattice) + tell(run, at) + carried))  # noqa: RUF005

    sample = agent(0.0, 0, 0, 0, Lattice(1, 1, True), *[0] * len(counts), *[0.0] * columns)
    return Sight(see, numba.typeof(sample))


@intrinsic(prefer_literal=True)
def _numbers(_: Any, table: Any, start: Any, count: Any) -> Any:
    """As a tuple. Numba's `to_fixed_tuple` is a loop, which some CPUs' LLVM leaves in place."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(table)(context, builder, arguments[0]).data
        first, index = builder.gep(data, [arguments[1]]), arguments[1].type
        values = [builder.load(builder.gep(first, [index(k)])) for k in range(count.literal_value)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(table.dtype, count.literal_value)(table, types.int64, count), build


@inline
def _counts(run: Run, i: Any) -> tuple[Any, ...]:
    return int64(run.people.met[i]), int64(run.people.heard[i])


@inline
def _no_counts(run: Run, i: Any) -> tuple[Any, ...]:
    return ()
