"""The agents of a model that is not in fixed point: their arrays, and how those are written.

Within a turn, a value is just what the rule has assigned, as it would be in Python. A write that
needs more than that *notes* its agent: the value is out of range, or the agent is a zealot. After
the turn, `settle` wraps or clips the noted opinions, gives zealots theirs back, and checks the
rest. Most turns note nobody, and so pay for one comparison.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload
from numpy import int64, uint32, uint64

from opdyn._engine.handles import Layout, pointer_to
from opdyn._engine.spaces import HasNeighbours, Neighbourhood, link_weight
from opdyn._engine.stages import Integer, read_only
from opdyn._errors import RuleError
from opdyn._kernel.arrays import AgentArrays, KernelParameters, difference
from opdyn._kernel.jit import INLINE, inline, seldom_called, shared
from opdyn._model.model import Model
from opdyn._model.parts import Parts
from opdyn._model.state import AgentError, State

THRESHOLD, CONVERGENCE = 0, 1  # the first columns of the table; the traits follow
LARGEST = sys.float_info.max
_TO_CHECK, _TO_RESTORE = 1, 2  # the marks of noted rows
_LEAST_ROOM, _MOST_ROOM = 1 << 18, 1 << 25


class OutOfRange(RuleError):
    """A rule has left a value that an agent cannot have. `explain_range` says which."""


class Scratch(NamedTuple):
    """Room for what lasts only one turn. Memory that is never touched costs nothing."""

    numbers: np.ndarray  # lists of agents, one after the other
    n_used: np.ndarray  # one number
    link: np.ndarray  # one number: the weight of a pair's link
    vectors: np.ndarray  # four opinions

    @property
    def lasting_arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays that a saved run must keep, of which there are none."""
        return ()


class Notes(NamedTuple):
    """The rows that the present turn has noted."""

    rows: np.ndarray
    n_rows: np.ndarray  # one number
    marks: np.ndarray  # by row; 0 unless it is noted
    held: np.ndarray  # by row: the opinion of a noted zealot

    @property
    def lasting_arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays that a saved run must keep, of which there are none."""
        return ()


class FloatState(NamedTuple):
    """The state of a run that all its stages share, in place of a `KernelState`.

    Under a synchronous schedule, `opinion` and `table` have a second row for each agent, which
    takes what its turn assigns.
    """

    agents: AgentArrays  # of which only the places are used
    params: KernelParameters
    opinion: np.ndarray  # a row an agent, of floats or integers
    first_opinion: np.ndarray
    table: np.ndarray  # a row an agent, of its threshold, convergence and traits
    counts: np.ndarray  # a row an agent: how many it has met and heard
    low: float  # a component from here to `high` needs no wrapping or clipping
    high: float
    wraps: bool
    may_have_zealots: bool
    space: HasNeighbours
    weights: np.ndarray  # beside `space.neighbours`; empty if all are 1
    own_weights: np.ndarray  # empty if all are 1
    everyone: np.ndarray  # the agents' numbers
    scratch: Scratch
    notes: Notes


def make_float_state(
    model: Model, start: State, agents: AgentArrays, params: KernelParameters, space: Neighbourhood
) -> FloatState:
    """Copy a state into new arrays for compiled code."""
    parts, n_agents, opinions = model.parts, len(start), model.parts.opinions
    copies, dtype = 1 + parts.schedule.is_synchronous, np.int64 if opinions.values else np.float64
    columns = {"threshold": parts.threshold, "convergence": parts.convergence} | start.arrays()
    table = np.column_stack([np.broadcast_to(columns[name], n_agents) for name in names_of(parts)])
    opinion = np.tile(start.opinion.reshape(n_agents, -1).astype(dtype, order="C"), (copies, 1))
    if opinions.wraps:
        opinion = np.mod(opinion, 1)
    first = start.opinion if start.first_opinion is None else start.first_opinion
    table = np.tile(table, (copies, 1))
    low, high = (0, 1 - 2**-53) if opinions.wraps else np.clip(opinions.bounds, -LARGEST, LARGEST)
    own_weights = start._network.own_weights if start._network else None
    scratch = Scratch(
        numbers=np.empty(room_for_lists(n_agents, 0), uint32),
        n_used=np.zeros(1, np.int64),
        link=np.zeros(1),
        vectors=np.zeros((4, opinion.shape[1])),
    )
    notes = Notes(
        rows=np.empty(len(opinion), uint32),
        n_rows=np.zeros(1, uint64),
        marks=np.zeros(len(opinion), np.uint8),
        held=np.empty_like(opinion),
    )
    return FloatState(
        agents=agents,
        params=params,
        opinion=opinion,
        first_opinion=read_only(first.reshape(n_agents, -1).astype(dtype, order="C")),
        table=table,
        counts=np.zeros((n_agents, 2), np.int32),
        low=dtype(low).item(),
        high=dtype(high).item(),
        wraps=opinions.wraps,
        may_have_zealots="convergence" in parts.written or not table[:, CONVERGENCE].all(),
        space=space.data,
        weights=getattr(space.data, "weights", read_only(np.zeros(0))),
        own_weights=read_only(np.zeros(0) if own_weights is None else own_weights.copy()),
        everyone=read_only(np.arange(n_agents, dtype=uint32)),
        scratch=scratch,
        notes=notes,
    )


def names_of(parts: Parts) -> tuple[str, ...]:
    """Return the names of the table's columns."""
    return tuple(parts.population.laws)


def room_for_lists(n_agents: int, n_links: int) -> int:
    """Return how many entries to reserve for lists of agents that may grow."""
    return max(min(max(8 * n_agents**2, _LEAST_ROOM), _MOST_ROOM), 8 * n_agents + 16 * n_links)


def written_columns(parts: Parts, state: FloatState, rows: slice) -> dict[str, np.ndarray]:
    """Copy by name the opinions in some rows, and the other columns that the rule can assign."""
    columns = {"opinion": state.opinion[rows].reshape(-1, *parts.opinions.shape).copy()}
    for k, name in enumerate(names_of(parts)):
        if name in parts.written:
            columns[name] = state.table[rows, k].copy()
    return columns


def explain_range(parts: Parts, state: FloatState) -> str:
    """Say which agent has which value that it cannot have, after `OutOfRange` was raised."""
    columns = written_columns(parts, state, slice(None))
    try:
        parts.check_opinions(columns["opinion"])
        State._from_arrays(columns)
    except AgentError as error:
        return f"agent {error.agent % len(state.everyone)}'s {error.problem}"
    return "a value is out of range"


# Reading and writing. Each function takes a handle, for the constants of its `Layout`.


@inline
def opinion_of(agent: Any) -> Any:
    """Return a pointer to an agent's opinion."""
    return pointer_to(agent._opinion, agent._row * agent._dimensions)


@inline
def set_component(agent: Any, k: Integer, value: float) -> None:
    """Write one component of an agent's opinion, and note the agent if that is not all to do."""
    row = uint64(agent._row)
    is_zealot = agent._may_have_zealots and agent._table[row, CONVERGENCE] == 0
    if is_zealot or not agent._low <= value <= agent._high:
        _note(agent._notes, agent._opinion, row, _TO_RESTORE if is_zealot else _TO_CHECK)
    components = opinion_of(agent)
    components[k] = value
    if agent._is_discrete and components[k] != value:
        raise ValueError("a discrete opinion must be a whole number")


@inline
def set_column(agent: Any, column: int, value: float) -> None:
    """Write an agent's threshold, convergence or trait, and note the agent if it is not valid."""
    agent._table[uint64(agent._row), column] = value
    if not _is_valid(column, value):
        _note(agent._notes, agent._opinion, uint64(agent._row), int64(_TO_CHECK))


@shared
def _note(notes: Notes, opinion: np.ndarray, row: Integer, mark: Integer) -> None:
    """List a row for `settle`. The first mark `_TO_RESTORE` also copies its opinion."""
    seldom_called()
    if not notes.marks[row]:
        notes.rows[notes.n_rows[0]] = row
        notes.n_rows[0] += uint64(1)
    if mark > notes.marks[row]:
        notes.marks[row] = mark
        for k in range(opinion.shape[1]):
            notes.held[row, k] = opinion[row, k]


@inline
def settle(world: Any) -> bool:
    """End a turn: restore, wrap or clip each noted opinion. Return whether all values are valid."""
    if not world._notes.n_rows[0]:
        return True
    bounds = world._low, world._high
    return _settle(world._notes, world._opinion, world._table, bounds, world._wraps, world._clips)


@shared
def _settle(
    notes: Notes,
    opinion: np.ndarray,
    table: np.ndarray,
    bounds: tuple[float, float],
    wraps: bool,
    clips: bool,
) -> bool:
    """Do the work of `settle`, where some rows are noted."""
    seldom_called()
    is_valid = True
    for row in notes.rows[: notes.n_rows[0]]:
        for k in range(opinion.shape[1]):
            if notes.marks[row] == _TO_RESTORE:
                opinion[row, k] = notes.held[row, k]
            value = opinion[row, k]
            if wraps and abs(value) <= LARGEST:
                turn = value - np.floor(value)
                opinion[row, k] = turn if turn < 1 else 0.0  # a tiny negative one rounds to 1
            elif clips and abs(value) <= LARGEST:
                opinion[row, k] = 0.0 if value < 0 else 1.0 if value > 1 else value
            else:
                is_valid &= bounds[0] <= value <= bounds[1]
        for column in range(table.shape[1]):
            is_valid &= _is_valid(column, table[row, column])
        notes.marks[row] = 0
    notes.n_rows[0] = 0
    return is_valid


@inline
def _is_valid(column: int, value: float) -> bool:
    """Tell whether a value is within the bounds that `opdyn._model.state` gives its column."""
    lowest = 0.0 if column <= CONVERGENCE else -LARGEST
    return lowest <= value <= (1.0 if column == CONVERGENCE else LARGEST)


@inline
def shortest(wraps: bool, gap: float) -> float:
    """Return a difference of two components. If they wrap, it is from above -0.5 up to 0.5."""
    return gap - np.ceil(gap - 0.5) if wraps else gap


def opinion_gap(state: Any, i: Integer, j: Integer) -> int:
    """Return an integer below 2**30 that grows with the distance of two agents' opinions.

    In fixed point it is that distance in ticks. Only compiled code can call this.
    """
    raise NotImplementedError


# Numba compares the signatures of these functions, so they have no annotations.
@overload(opinion_gap, jit_options=INLINE)
def _opinion_gap(state, i, j):  # type: ignore[no-untyped-def]
    """Choose the code of `opinion_gap` for the kind of state."""
    if state.instance_class is not FloatState:
        return lambda state, i, j: abs(difference(state.agents.ticks[j], state.agents.ticks[i]))
    is_discrete = state.types[state.fields.index("opinion")].dtype == types.int64

    def in_floats(state, i, j):  # type: ignore[no-untyped-def]
        square = 0.0
        for k in range(state.opinion.shape[1]):
            gap = shortest(state.wraps, float(state.opinion[j, k] - state.opinion[i, k]))
            square += (gap != 0) if is_discrete else gap * gap
        return np.float64(square).view(np.int64) >> 33  # positive floats order like their bits

    return in_floats


def layout_of(parts: Parts, state_type: Any, space: Neighbourhood) -> Layout:
    """Return the layout in which a model's stages read and write agents directly."""
    opinions = parts.opinions
    return Layout(
        state=state_type,
        columns=names_of(parts),
        dimensions=opinions.dimensions or 1,
        is_vector=bool(opinions.dimensions),
        is_discrete=bool(opinions.values),
        wraps=opinions.wraps,
        clips=opinions.name == "line",
        find=space.find,
        has_walkers=parts.space.has_walkers,
        meets_everyone=parts.space.meets_everyone,
        is_weighted=space.weight_of is link_weight,
    )
