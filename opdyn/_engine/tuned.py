"""The tuned kernels as stages: faster ways to the bits of the built-in rule `bounded_confidence`.

Most need alike agents and links without weights, and `costs.py` alone chooses among them. Some
reorder the agents, so the other stages of their runs go by `agents.number`.

A kernel is compiled once, and called by its address. It is a long loop itself, so inlining would
gain nothing, and would make each new rule compile it again. Numba's own first-class functions are
called in the same way, but Numba looks up their type and address anew at each call from Python.
"""

from typing import Any, NamedTuple

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import uint32

from opdyn._engine.spaces import NeighbourLists
from opdyn._engine.stages import NOBODY, Compiled, KernelState, Stage
from opdyn._kernel.arrays import MOST_HEARD, difference, updated_opinion
from opdyn._kernel.jit import inline
from opdyn._kernel.neighbours import (
    make_lattice_rows,
    make_node_slices,
    update_on_network,
    update_within_radius,
)
from opdyn._kernel.shared_sites import (
    is_small_and_sparse,
    make_shared_sites,
    update_shared_sites,
    update_small_lattice,
)
from opdyn._kernel.simd import opaque
from opdyn._kernel.sorting import (
    make_own_reaches,
    make_prefix_sums,
    sum_within_own_reach,
    update_among_everyone,
)
from opdyn._model.opinions import FIXED_ONE

_addresses: dict[Compiled, int] = {}


class _KernelCall(NamedTuple):
    """The data of a stage that calls a kernel."""

    address: int
    work: object  # the kernel's working space


def on_shared_sites(state: KernelState, agents_mix: bool) -> Stage:
    """Return the synchronous update of walkers who meet those on their own site.

    `agents_mix` says that they make the paper's walk, and so never gather in crowds.
    """
    sizes = len(state.agents.ticks), state.params.width * state.params.height
    is_small = agents_mix and is_small_and_sparse(*sizes)
    kernel = update_small_lattice if is_small else update_shared_sites
    return calling_kernel(kernel, state, make_shared_sites(*sizes))


def within_radius(state: KernelState, radius: int) -> Stage:
    """Return the synchronous update of walkers who meet those within `radius` moves."""
    n_sites = state.params.width * state.params.height
    work = make_lattice_rows(len(state.agents.ticks), n_sites, radius)
    return calling_kernel(update_within_radius, state, work)


def among_everyone(state: KernelState) -> Stage:
    """Return the synchronous update of agents who all meet each other."""
    return calling_kernel(update_among_everyone, state, make_prefix_sums(len(state.agents.ticks)))


def summing_among_everyone(state: KernelState) -> Stage:
    """Return the stage that adds up the pulls among everyone, by each agent's own threshold."""
    columns = state.columns
    work = make_own_reaches(
        columns.reach, columns.total, columns.weight, columns.met, columns.heard
    )
    return calling_kernel(sum_within_own_reach, state, work)


def on_network(state: KernelState, lists: NeighbourLists) -> Stage:
    """Return the synchronous update of agents who meet their neighbours on a network."""
    assert lists.highest_degree <= MOST_HEARD
    work = make_node_slices(lists.starts, lists.neighbours, lists.by_degree)
    return calling_kernel(update_on_network, state, work)


def updating_pair() -> Stage:
    """Return the meeting of two agents who hear each other, for `schedules.in_pairs`."""
    return Stage(_update_symmetric_pair)


def calling_kernel(kernel: Any, state: KernelState, work: object) -> Stage:
    """Return a stage that calls `kernel(agents, params, work, step)` by its address.

    The first use compiles the kernel, or loads it. It must be given the same types every time.
    """
    if kernel not in _addresses:
        signature = (*map(numba.typeof, (state.agents, state.params, work)), types.int64)
        kernel.compile(signature)
        result = kernel.overloads[signature]
        assert result.signature.return_type == types.none
        _addresses[kernel] = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return Stage(_call_kernel, _KernelCall(_addresses[kernel], work))


@inline
def _call_kernel(state: KernelState, call: _KernelCall, step: int) -> None:
    """Run a kernel for one step."""
    _call_address(call.address, (state.agents, state.params, call.work, step))


@intrinsic
def _call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Call the Numba function at `address` with a tuple of arguments, and raise what it raises."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        convention, (pointer, packed) = context.call_conv, given
        kind = convention.get_function_type(types.none, arguments.types)
        function = builder.inttoptr(pointer, kind.as_pointer())
        values = cgutils.unpack_tuple(builder, packed)
        status, _ = convention.call_function(builder, function, types.none, arguments.types, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.void(types.int64, arguments), build


@inline
def _update_symmetric_pair(
    state: KernelState, data: object, step: int, i: int, j: int, link: int
) -> None:
    """Move two opinions toward each other, each by `convergence / 2` of their difference.

    Nothing changes if j is NOBODY or out of reach. Ticks wrap round the circle.
    """
    if j != NOBODY:
        ticks, one, other = state.agents.ticks, uint32(i), uint32(j)
        delta = difference(ticks[other], ticks[one])
        delta &= opaque((abs(delta) - state.params.reach - 1) >> 63)
        change = updated_opinion(0, delta, 2, state.params.convergence)
        ticks[one], ticks[other] = (
            (ticks[one] + change) & (FIXED_ONE - 1),
            (ticks[other] - change) & (FIXED_ONE - 1),
        )
