"""What a compiled rule can do with `me`, `others`, `world` and `rng`, unless in fixed point.

Each function under `@overload...` is called as a rule is compiled. It is given the types of the
arguments, and returns the code to run, or refuses the rule. Numba compares the signatures of the
two, so they have no annotations.
"""

# mypy: disable-error-code="no-untyped-def"

import functools
import math
import operator
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload, overload_attribute, overload_method
from numpy import int64, uint64

from opdyn._engine.agents import AgentView, Lattice
from opdyn._engine.checked_calls import refusal
from opdyn._engine.float_state import opinion_of, set_column, set_component, shortest
from opdyn._engine.handles import (
    Agent,
    Agents,
    Layout,
    World,
    as_constant,
    constructor,
    new_agent,
    new_agents,
    pointer_to,
)
from opdyn._engine.links import link, search, unlink
from opdyn._engine.rng import RngType, random_index, turn_rng_type
from opdyn._engine.stages import Compiled, Integer
from opdyn._errors import suggestion
from opdyn._kernel.jit import ALLOCATING, INLINE, inline

_OF_EVERY_AGENT = ("opinion", "first_opinion", "x", "y", "number", "lattice", "degree")
_NUMBER = types.Integer | types.Float | types.Boolean
_SEQUENCE = types.Array | types.BaseTuple | types.List


@functools.cache
def view_of(layout: Layout) -> AgentView:
    """Return how a rule sees agents and the world, in runs of this layout."""
    names = tuple(dict.fromkeys((*_OF_EVERY_AGENT, *layout.counted, *layout.columns)))
    for name in names:
        _declare_attribute(name)
    vector = types.Array(types.float64, 1, "C", readonly=True)
    arguments = {"others": Agents(layout), "world": World(layout)}
    arguments |= {"delta": vector} if layout.is_vector else {}
    arguments |= {"rng": turn_rng_type} if layout.is_writable else {}
    return AgentView(constructor(Agent, layout), Agent(layout), names, arguments, layout.is_vector)


# Reading an agent


@functools.cache
def _declare_attribute(name: str) -> None:
    """Give agents the attribute `name`, in every layout that has it. A trait comes first."""

    is_opinion = name in ("opinion", "first_opinion")

    @overload_attribute(Agent, name, jit_options=ALLOCATING if is_opinion else INLINE)
    def read(agent):
        layout = agent.layout
        if name in layout.columns:
            column = layout.columns.index(name)
            return lambda agent: _read_column(agent, column)
        if name in layout.counted:
            column = layout.counted.index(name)
            return lambda agent: int64(agent._counts[uint64(agent._number), column])
        if is_opinion:
            return _opinion_reader(layout, opinion_of if name == "opinion" else _first_opinion_of)
        return {
            "x": lambda agent: int64(agent._agents.x[uint64(agent._number)]),
            "y": lambda agent: int64(agent._agents.y[uint64(agent._number)]),
            "number": lambda agent: agent._number,
            "lattice": lambda agent: Lattice(*agent._params[:3]),
            "degree": lambda agent: _degree_of(agent),
        }.get(name)


def _opinion_reader(layout: Layout, locate: Compiled) -> Any:
    """Return the code that reads an opinion: a number, or a read-only vector."""
    size = layout.dimensions
    if not layout.is_vector:
        return lambda agent: locate(agent)[0]
    if layout.copies_vectors:
        return lambda agent: as_constant(numba.carray(locate(agent), size).copy())
    return lambda agent: as_constant(numba.carray(locate(agent), size))


@inline
def _read_column(agent: Any, column: int) -> float:
    """Return an agent's threshold, convergence or trait."""
    return agent._table[uint64(agent._row), column]


@inline
def _first_opinion_of(agent: Any) -> Any:
    """Return a pointer to an agent's first opinion."""
    return pointer_to(agent._first_opinion, agent._number * agent._dimensions)


@inline
def _degree_of(agent: Any) -> int:
    """Return how many others an agent can meet now."""
    start, end = _find(agent, agent._number)
    return end - start


@overload(operator.eq, jit_options=INLINE)
def _is_same_agent(one, other):
    """Give rules `one == other`."""
    if isinstance(one, Agent) and isinstance(other, Agent):
        return lambda one, other: one._number == other._number
    return None


@overload(operator.ne, jit_options=INLINE)
def _is_another_agent(one, other):
    """Give rules `one != other`."""
    if isinstance(one, Agent) and isinstance(other, Agent):
        return lambda one, other: one._number != other._number
    return None


# Assigning to an agent. `python_semantics` puts these calls in place of the assignments.


@functools.cache
def assigning(name: str) -> Compiled:
    """Return the function `(agent, value)` that does `agent.name = value` in compiled code."""

    def assign(agent, value):
        raise NotImplementedError

    @overload(assign, jit_options=INLINE)
    def choose_code(agent, value):
        layout = _writable_layout(agent, name)
        if name == "opinion":
            _check_opinion(layout, value)
            return lambda agent, value: set_opinion(_writable(agent), value)
        if name not in layout.columns:
            cure = suggestion(name, ("opinion", *layout.columns))
            raise refusal(f"an agent's {name} cannot be assigned; {cure} (or list it under traits)")
        if not isinstance(value, _NUMBER):
            raise refusal(f"an agent's {name} must be one number")
        column = layout.columns.index(name)
        return lambda agent, value: set_column(_writable(agent), column, value)

    return assign


def assign_component(agent, index, value):
    """Do `agent.opinion[index] = value` in compiled code."""
    raise NotImplementedError


@overload(assign_component, jit_options=ALLOCATING | {"boundscheck": True})
def _assign_component(agent, index, value):
    """Choose the code of `assign_component`, for a number as the index, or a slice or a mask."""
    if not _writable_layout(agent, "opinion").is_vector:
        raise refusal("an opinion is one number here; set opinions.dimensions, or drop the index")

    def one(agent, index, value):
        set_component(_writable(agent), _position(index, agent._dimensions), value)

    def several(agent, index, value):
        vector = agent.opinion.astype(np.float64)
        vector[index]  # which checks an array of indices, as an assignment does not
        vector[index] = value
        set_opinion(_writable(agent), vector)

    def by_mask(agent, index, value):
        length_of(index, agent._dimensions)
        assign_component(agent, np.flatnonzero(index), value)

    if getattr(index, "dtype", None) == types.boolean:
        return by_mask
    if isinstance(index, types.Integer) and not isinstance(value, _NUMBER):
        raise refusal("a component of an opinion must be one number")
    return one if isinstance(index, types.Integer) else several


def _writable_layout(agent: Any, name: str) -> Layout:
    """Return the layout of an agent that a rule assigns to, or refuse a rule that may not."""
    agent = agent.type if isinstance(agent, types.Optional) else agent
    if isinstance(agent, Agent) and agent.layout.is_writable:
        return agent.layout
    if isinstance(agent, Agent) or "first_opinion" in getattr(agent, "fields", ()):
        cure = "return the new value instead, or write an @opdyn.update"
        raise refusal(f"a rule cannot change an agent's {name}; {cure}")
    raise refusal(f"{name} cannot be assigned here; only an agent's values can")


def _check_opinion(layout: Layout, value: Any) -> None:
    """Refuse a vector in place of a number, or the other way round."""
    if isinstance(value, Agent):
        raise refusal("an agent is no opinion; write other.opinion")
    is_vector = isinstance(value, _SEQUENCE) and getattr(value, "ndim", 1) == 1
    if not (is_vector if layout.is_vector else isinstance(value, _NUMBER)):
        wanted = f"a vector of {layout.dimensions}" if layout.is_vector else "one number"
        raise refusal(f"an opinion must be {wanted} here, by the model's opinions.dimensions")


@inline
def _writable(agent: Any) -> Any:
    """Return the agent, or raise ValueError if the schedule forbids a change to it."""
    if agent._is_synchronous and agent._row == agent._number:
        raise ValueError(
            "under schedule: synchronous a rule may change only me; use sequential or pairwise"
        )
    return agent


@inline
def set_opinion(agent: Any, value: Any) -> None:
    """Write an agent's whole opinion, from a number or a sequence."""
    for k in range(length_of(value, agent._dimensions)):
        set_component(agent, k, component(value, k))


def component(opinion, k):
    """Return component k of a vector, or a number itself. Only compiled code can call this."""
    raise NotImplementedError


def length_of(opinion, dimensions):
    """Return an opinion's number of components, and raise ValueError unless it is `dimensions`."""
    raise NotImplementedError


@overload(component, jit_options=INLINE)
def _component(opinion, k):
    """Choose the code of `component`."""
    if isinstance(opinion, _NUMBER):
        return lambda opinion, k: opinion + 0  # a bool becomes an int
    return lambda opinion, k: opinion[k] + 0


@overload(length_of, jit_options=INLINE)
def _length_of(opinion, dimensions):
    """Choose the code of `length_of`."""

    def of_vector(opinion, dimensions):
        if len(opinion) != dimensions:
            raise ValueError("a vector has another length than opinions.dimensions")
        return dimensions

    return (lambda opinion, dimensions: 1) if isinstance(opinion, _NUMBER) else of_vector


# Lists of agents


def _find(handle, i):
    """Return the range of the space's `neighbours` that holds those whom agent i meets."""
    raise NotImplementedError


@overload(_find, jit_options=INLINE)
def _find_in_space(handle, i):
    """Choose the code of `_find`, which is the neighbourhood's own."""
    find = handle.layout.find
    return lambda handle, i: find(handle._state, handle._space, i)


@inline
def neighbours_of(handle: Any, i: Integer) -> Any:
    """Return those whom agent i meets now. The list stays as it is until the turn ends."""
    start, end = _find(handle, i)
    numbers, length = pointer_to(handle._space.neighbours, start), end - start
    if handle._copies_lists:
        found, numbers = numbers, _reserve(handle, length)
        for k in range(length):
            numbers[k] = found[k]
    weights = pointer_to(handle._weights, start)
    return new_agents(handle, numbers, length, weights, handle._is_weighted)


@inline
def _reserve(handle: Any, length: int) -> Any:
    """Return a pointer to room for a list of agents, which lasts until the turn ends."""
    scratch = handle._scratch
    start = scratch.n_used[0]
    if start + length > len(scratch.numbers):
        raise OverflowError("one turn has listed too many agents; ask for fewer")
    scratch.n_used[0] = start + length
    return pointer_to(scratch.numbers, start)


@inline
def agent_at(agents: Any, k: int) -> Any:
    """Return entry k of a list of agents, which is not checked."""
    number = int64(agents._numbers[k])
    return new_agent(agents, number, number)


@inline
def weight_at(agents: Any, k: int) -> float:
    """Return the weight of the link to entry k of a list of agents, which is not checked."""
    return agents._link_weights[k] if agents._has_weights else 1.0


@inline
def _position(index: int, length: int) -> int:
    """Return an index counted from the front, or raise IndexError as a list would."""
    if not -length <= index < length:
        raise IndexError("an index is out of range; an agent who meets nobody has no others")
    return index + length if index < 0 else index


@overload(len, jit_options=INLINE)
def _count_agents(agents):
    """Give rules `len(others)`."""
    return (lambda agents: agents._length) if isinstance(agents, Agents) else None


@overload(bool, jit_options=INLINE)
def _has_agents(agents):
    """Give rules `if others`."""
    return (lambda agents: agents._length > 0) if isinstance(agents, Agents) else None


@overload(operator.not_, jit_options=INLINE)
def _has_no_agents(agents):
    """Give rules `not others`."""
    return (lambda agents: agents._length == 0) if isinstance(agents, Agents) else None


@overload(operator.getitem, jit_options=INLINE)
def _index_agents(agents, index):
    """Give rules `others[k]`."""
    if isinstance(agents, Agents) and isinstance(index, types.Integer):
        return lambda agents, index: agent_at(agents, _position(index, agents._length))
    return None


@overload(operator.contains, jit_options=INLINE)
def _is_among(agents, agent):
    """Give rules `agent in others`."""

    def is_among(agents, agent):
        found = False
        for other in agents:
            found |= other._number == agent._number
        return found

    return is_among if isinstance(agents, Agents) and isinstance(agent, Agent) else None


@overload_method(Agents, "weight", jit_options=INLINE)
def _weight(agents, index):
    """Give rules `others.weight(k)`, the weight of the link to `others[k]`."""
    if not isinstance(index, types.Integer):
        raise refusal("weight takes a position in the list; write for k in range(len(others))")
    return lambda agents, index: weight_at(agents, _position(index, agents._length))


@overload_method(RngType, "choice", jit_options=ALLOCATING)
def _choice(rng, options):
    """Give rules `rng.choice`, of agents by the weights of their links, or of any sequence."""

    def choose(rng, options):
        if len(options) == 0:
            raise ValueError("rng.choice has nothing to choose from; first test len(others) > 0")
        return options[random_index(rng, len(options))]

    def choose_agent(rng, options):
        if options._length == 0:
            raise ValueError("rng.choice has nobody to choose from; first test len(others) > 0")
        return agent_at(options, random_index(rng, options._length))

    def choose_by_weight(rng, options):
        if options._length == 0:
            raise ValueError("rng.choice has nobody to choose from; first test len(others) > 0")
        return agent_at(options, _index_by_weight(rng, options))

    if not isinstance(options, Agents):
        return choose
    return choose_by_weight if options.layout.is_weighted else choose_agent


@inline
def _index_by_weight(rng: Any, agents: Any) -> int:
    """Draw a position in a list of agents that is not empty, in proportion to its link's weight."""
    if not agents._has_weights:
        return random_index(rng, agents._length)
    total = 0.0
    for k in range(agents._length):
        total += agents._link_weights[k]
    rest, k = rng.random() * total, 0
    while k < agents._length - 1 and rest >= agents._link_weights[k]:
        rest, k = rest - agents._link_weights[k], k + 1
    return k


@overload_method(RngType, "sample", jit_options=INLINE)
def _sample(rng, agents, count):
    """Give rules `rng.sample(agents, k)`: k distinct agents in random order, whatever weights."""
    if not (isinstance(agents, Agents) and isinstance(count, types.Integer)):
        raise refusal("rng.sample takes a list of agents, such as others, and a whole number")

    def sample(rng, agents, count):
        length = agents._length
        if not 0 <= count <= length:
            raise ValueError("rng.sample was asked for more agents than there are, or below 0")
        by_shuffling = count * count > length  # else few draws repeat
        chosen = _reserve(agents, length if by_shuffling else count)
        for k in range(length if by_shuffling else 0):
            chosen[k] = agents._numbers[k]
        k = 0
        while k < count:
            if by_shuffling:
                other = k + random_index(rng, length - k)
                chosen[k], chosen[other] = chosen[other], chosen[k]
                k += 1
            else:
                chosen[k], is_new = agents._numbers[random_index(rng, length)], True
                for earlier in range(k):
                    is_new &= chosen[earlier] != chosen[k]
                k += is_new
        return new_agents(agents, chosen, count, agents._link_weights, False)

    return sample


# The world

WORLD_MEMBERS = (
    *("agents", "neighbours", "step", "n_values", "difference", "distance"),
    *("linked", "link", "unlink"),
)


@overload_attribute(World, "step", jit_options=INLINE)
def _step(world):
    """Give rules `world.step`."""
    return lambda world: world._step


@overload_attribute(World, "n_values", jit_options=INLINE)
def _n_values(world):
    """Give rules `world.n_values`: how many discrete opinions there are, or 0 for other kinds."""
    return lambda world: int64(world._high) + 1 if world._is_discrete else 0


@overload_attribute(World, "agents", jit_options=INLINE)
def _all_agents(world):
    """Give rules `world.agents`, the list of everyone."""

    def agents(world):
        numbers, weights = pointer_to(world._everyone, 0), pointer_to(world._weights, 0)
        return new_agents(world, numbers, len(world._everyone), weights, False)

    return agents


@overload_method(World, "neighbours", jit_options=INLINE)
def _neighbours(world, agent):
    """Give rules `world.neighbours(agent)`, all whom an agent can meet now."""
    _check_agents("neighbours", agent)
    return lambda world, agent: neighbours_of(world, agent._number)


@overload_method(World, "difference", jit_options=ALLOCATING)
def _difference(world, a, b):
    """Give rules `world.difference(a, b)`, which is `a - b` the shorter way round a circle."""
    _check_opinions("difference", a, b)
    are_numbers = isinstance(a, _NUMBER) and isinstance(b, _NUMBER)

    def of_vectors(world, a, b):
        gaps = np.empty(length_of(a, length_of(b, world._dimensions)))
        for k in range(len(gaps)):
            gaps[k] = shortest(world._wraps, component(a, k) - component(b, k))
        return gaps

    if are_numbers and not world.layout.wraps:
        return lambda world, a, b: a - b
    return (lambda world, a, b: shortest(True, a - b)) if are_numbers else of_vectors


@overload_method(World, "distance", jit_options=INLINE)
def _distance(world, a, b):
    """Give rules `world.distance(a, b)`: Euclidean, or if discrete the share of unequal parts."""
    _check_opinions("distance", a, b)
    are_numbers = isinstance(a, _NUMBER)

    def unequal_share(world, a, b):
        length, unequal = length_of(a, length_of(b, world._dimensions)), 0
        for k in range(length):
            unequal += component(a, k) != component(b, k)
        return unequal / length

    def euclidean(world, a, b):
        square = 0.0
        for k in range(length_of(a, length_of(b, world._dimensions))):
            gap = shortest(world._wraps, component(a, k) - component(b, k))
            square += gap * gap
        return abs(gap) if are_numbers else math.sqrt(square)

    return unequal_share if world.layout.is_discrete else euclidean


@overload_method(World, "linked", jit_options=INLINE)
def _linked(world, one, other):
    """Give rules `world.linked(one, other)`. If directed, it is whether `one` hears `other`."""
    _check_agents("linked", one, other)
    if world.layout.has_walkers:
        raise refusal("world.linked needs a network; for walkers, write b in world.neighbours(a)")
    if world.layout.meets_everyone:
        return lambda world, one, other: one._number != other._number

    def linked(world, one, other):
        start, end = _find(world, one._number)
        return search(world._space, start, end, other._number)[1]

    return linked


@overload_method(World, "link", jit_options=INLINE)
def _link(world, one, other):
    """Give rules `world.link(one, other)`, which changes nothing if the two are linked."""
    _check_agents("link", one, other)

    def link_others(world, one, other):
        if one._number == other._number:
            raise ValueError("world.link would link an agent to itself; first test one != other")
        link(world._space, one._number, other._number)

    return link_others


@overload_method(World, "unlink", jit_options=INLINE)
def _unlink(world, one, other):
    """Give rules `world.unlink(one, other)`, which fails unless the two are linked."""
    _check_agents("unlink", one, other)
    return lambda world, one, other: unlink(world._space, one._number, other._number)


def _check_agents(method: str, *arguments: Any) -> None:
    """Refuse a call of one of the world's methods with anything but agents."""
    for kind in arguments:
        if not isinstance(kind.type if isinstance(kind, types.Optional) else kind, Agent):
            raise refusal(f"world.{method} takes agents, such as me or world.agents[number]")


def _check_opinions(method: str, one: Any, other: Any) -> None:
    """Refuse a call of one of the world's methods unless with two numbers, or with two vectors."""
    if not any(isinstance(one, kind) and isinstance(other, kind) for kind in (_SEQUENCE, _NUMBER)):
        raise refusal(f"world.{method} takes two opinions, such as other.opinion and me.opinion")
