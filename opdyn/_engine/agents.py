"""Agents in compiled code: a `State` as arrays, and the view of one agent that a rule gets.

A rule's `me` and `other` are named tuples, with a field for each column of the schema in
`opdyn._model.state` and for each trait. They are inlined, so a field that a rule does not read
costs nothing.
"""

import collections
import functools
import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import int64, uint64

from opdyn._engine.stages import AgentColumns, Compiled, Integer, KernelState, read_only
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import inline
from opdyn._kernel.simd import padded, padded_zeros
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.state import COLUMNS, State

# A view reads these columns from `AgentArrays`, and the counts from their own arrays. All other
# columns stay constant during a run, and are in `AgentColumns.readable`, followed by the traits.
_IN_ARRAYS = ("opinion", "x", "y", "number")
_COUNTS = tuple(name for name, column in COLUMNS.items() if column.after_influence)
_CONSTANT = tuple(name for name in COLUMNS if name not in (*_IN_ARRAYS, *_COUNTS))


class Lattice(NamedTuple):
    """What a rule sees as `me.lattice`."""

    width: int
    height: int
    torus: bool


class AgentView(NamedTuple):
    """How a rule sees an agent."""

    see: Compiled  # (state, index in the arrays, number) gives the agent
    type: Any  # Numba's type of that agent
    fields: tuple[str, ...]  # its attributes
    arguments: Mapping[str, Any] = {}  # Numba's types of the rule's arguments, if not the usual
    has_vectors: bool = False  # as opinions


def to_kernel_parameters(model: Model) -> KernelParameters:
    """Return the numbers of a model that compiled code needs."""
    parts = model.parts
    width, height, torus = parts.space.grid
    scale, reach = parts.opinions.scale, parts.reach
    return KernelParameters(width, height, torus, scale, parts.threshold, reach, parts.convergence)


def to_agent_arrays(model: Model, state: State) -> AgentArrays:
    """Copy a state into new arrays for compiled code: places, and opinions in ticks.

    Both are 0 in a model that has none.
    """
    space, n_agents = model.parts.space, len(state)
    has_places = state.x is not None and space.has_walkers
    x, y = (padded(place) if has_places else padded_zeros(n_agents) for place in (state.x, state.y))
    opinions = model.parts.opinions
    ticks = opinions.to_ticks(state.opinion) if opinions.is_fixed_point else np.zeros(n_agents)
    return AgentArrays(
        x=x,
        y=y,
        ticks=padded(ticks),
        number=padded(np.arange(n_agents)),
        random_bits=padded_zeros(n_agents),
        site=padded(y * space.grid.width + x, np.uint32),
    )


def make_columns(model: Model, start: State, nodes: Graph | None, needed: bool) -> AgentColumns:
    """Return what the agents carry. `nodes` is the network whose nodes they are, if any.

    Unless they are `needed` the columns are empty, since a tuned kernel reads none of them.
    """
    parts, opinions = model.parts, model.parts.opinions
    n_agents = len(start) if needed else 0

    def column(own: np.ndarray | None, usual: float) -> np.ndarray:
        return np.full(n_agents, usual) if own is None else own[:n_agents].copy()

    reach = opinions.to_reach(column(start.threshold, parts.threshold)).astype(np.int32)
    convergence = column(start.convergence, parts.convergence)
    first_opinion = start.opinion if start.first_opinion is None else start.first_opinion
    # Rules see the values that the kernels use, so `abs(delta) <= me.threshold` has their ties.
    constant = {
        "threshold": reach / opinions.scale,
        "convergence": convergence,
        "first_opinion": opinions.rounded(first_opinion[:n_agents]),
    }
    traits = (values[:n_agents] for values in start.traits.values())
    own_weights = nodes.own_weights if nodes else None
    return AgentColumns(
        reach=read_only(reach),
        convergence=read_only(convergence),
        own_weight=read_only(np.zeros(0) if own_weights is None else own_weights.copy()),
        readable=read_only(np.column_stack([*(constant[name] for name in _CONSTANT), *traits])),
        total=np.zeros(n_agents),
        weight=np.zeros(n_agents),
        met=np.zeros(n_agents, np.int32),
        heard=np.zeros(n_agents, np.int32),
    )


@functools.cache
def agent_view(traits: tuple[str, ...], scale: int, after_influence: bool) -> AgentView:
    """Compile a rule's view of agents who have these traits, and `scale` ticks to an opinion.

    Only `after_influence` does an agent know how many it has `met` and `heard`.
    """
    counts = _COUNTS if after_influence else ()
    fields = (*_IN_ARRAYS, "lattice", *counts, *_CONSTANT, *traits)
    name = "Agent" + hashlib.sha256(repr(fields).encode()).hexdigest()[:8]
    agent = cast(Any, collections.namedtuple)(name, fields)
    row_length = len(_CONSTANT) + len(traits)
    read_counts = _read_counts if after_influence else _read_no_counts

    @inline
    def see(state: KernelState, i: Integer, number: Integer) -> tuple[object, ...]:
        agents, params, at = state.agents, state.params, uint64(i)
        live = (agents.ticks[at] / scale, int64(agents.x[at]), int64(agents.y[at]), int64(number))
        lattice = Lattice(params.width, params.height, params.torus)
        constant = _read_row(state.columns.readable, int64(number) * row_length, row_length)
        return agent(*(live + (lattice,) + read_counts(state, at) + constant))  # noqa: RUF005

    sample = agent(0.0, 0, 0, 0, Lattice(1, 1, True), *[0] * len(counts), *[0.0] * row_length)
    return AgentView(see, numba.typeof(sample), fields)


@intrinsic(prefer_literal=True)
def _read_row(_: Any, table: Any, start: Any, count: Any) -> Any:
    """Return `count` numbers of a table as a tuple, from the flat index `start` on.

    Numba's `to_fixed_tuple` is a loop, which LLVM leaves in place for some CPUs.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(table)(context, builder, arguments[0]).data
        first, index = builder.gep(data, [arguments[1]]), arguments[1].type
        values = [builder.load(builder.gep(first, [index(k)])) for k in range(count.literal_value)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(table.dtype, count.literal_value)(table, types.int64, count), build


@inline
def _read_counts(state: KernelState, i: Integer) -> tuple[int64, ...]:
    """Return how many others agent i has met and heard in this step."""
    return int64(state.columns.met[i]), int64(state.columns.heard[i])


@inline
def _read_no_counts(state: KernelState, i: Integer) -> tuple[int64, ...]:
    """Return no counts, for the view of an agent who has not yet met anyone in this step."""
    return ()
