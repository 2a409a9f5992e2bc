"""Numba's types for what an update rule is handed: an agent, a group of agents, and the world.

Each is a *handle*: a pointer to the run's `FloatState`, and a few numbers. That state lies on the
stack, and all code is inlined, so LLVM keeps handles in registers and counts no references. This
module has only the types. `world.py` says in plain Python what rules can do with them.

In compiled code, `handle._name` is one of three things: a field of the handle itself, a field of
the state, or a field of the `Layout`, which is a constant.
"""

import hashlib
from typing import Any, ClassVar, NamedTuple

from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

from opdyn._engine.stages import Compiled
from opdyn._kernel.jit import stable_name


class Layout(NamedTuple):
    """All that is known of a run's world when its rules are compiled."""

    state: Any  # Numba's type of the `FloatState`
    columns: tuple[str, ...]  # of its table
    dimensions: int  # 1 for one number too
    is_vector: bool
    is_discrete: bool
    wraps: bool
    clips: bool
    find: Compiled  # of its `Neighbourhood`
    has_walkers: bool
    meets_everyone: bool
    is_weighted: bool
    copies_lists: bool = False  # since a later search or a moved link would change them
    copies_vectors: bool = False  # since a later assignment would change them
    is_synchronous: bool = False  # then `me` is in the second half of the rows
    is_writable: bool = False
    counted: tuple[str, ...] = ()  # which of `met` and `heard` are known


class Handle(types.Type):
    """The type of a pointer to a state of some `layout`, together with the numbers in `members`."""

    members: ClassVar[dict[str, Any]]

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        digest = hashlib.sha256(str(list(map(stable_name, layout))).encode()).hexdigest()[:12]
        super().__init__(f"{type(self).__name__}_{digest}")


class World(Handle):
    """The type of a rule's `world`."""

    members: ClassVar = {"step": types.int64}


class Agent(Handle):
    """The type of `me` and of any other agent. Its values are in a `row` of the state's arrays."""

    members: ClassVar = {"row": types.int64, "number": types.int64}


class Agents(Handle, types.IterableType):
    """The type of `others` and of any other list of agents."""

    members: ClassVar = {
        "numbers": types.CPointer(types.uint32),
        "length": types.int64,
        "link_weights": types.CPointer(types.float64),  # not to be read unless `has_weights`
        "has_weights": types.boolean,
    }

    @property
    def iterator_type(self) -> Any:
        """The type of a `for` loop over the agents."""
        return _AgentIterator(self)


class _AgentIterator(types.SimpleIteratorType):
    """The type of a position in a list of agents."""

    def __init__(self, agents: Agents) -> None:
        self.agents = agents
        super().__init__(f"iterator over {agents}", Agent(agents.layout))


@register_model(World)
@register_model(Agent)
@register_model(Agents)
class _HandleModel(models.StructModel):
    """Lays out a handle as its pointer, followed by its members."""

    def __init__(self, manager: Any, handle: Handle) -> None:
        pointer = ("pointer", types.CPointer(types.int8))
        super().__init__(manager, handle, [pointer, *handle.members.items()])


@register_model(_AgentIterator)
class _IteratorModel(models.StructModel):
    """Lays out an iterator as its list, and a pointer to its position."""

    def __init__(self, manager: Any, iterator: _AgentIterator) -> None:
        position = ("position", types.EphemeralPointer(types.int64))
        super().__init__(manager, iterator, [("agents", iterator.agents), position])


def constructor(kind: type[Handle], layout: Layout | None = None) -> Compiled:
    """Make the function `(source, *members)` with which compiled code builds a handle.

    Without a `layout`, the source is another handle. With one, it is a state, and the handle lasts
    until the calling function returns.
    """

    def new(_: Any, source: Any, *members: Any) -> Any:
        result = kind(layout or source.layout)

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            handle = context.make_helper(builder, result)
            if layout:
                on_stack = cgutils.alloca_once_value(builder, arguments[0])
                handle.pointer = builder.bitcast(on_stack, cgutils.voidptr_t)
            else:
                handle.pointer = builder.extract_value(arguments[0], 0)
            values = cgutils.unpack_tuple(builder, arguments[1])
            for (name, wanted), value, given in zip(
                kind.members.items(), values, members, strict=True
            ):
                setattr(handle, name, context.cast(builder, value, given, wanted))
            return handle._getvalue()

        return result(source, types.StarArgTuple.from_types(members)), build

    new.__qualname__ = f"new_{kind(layout) if layout else kind.__name__}"  # for `stable_name`
    return intrinsic(new)


new_agent, new_agents = constructor(Agent), constructor(Agents)


@infer_getattr
class _PrivateAttributes(AttributeTemplate):
    """Gives Numba the type of `handle._name`."""

    key = Handle

    def generic_resolve(self, handle: Handle, attribute: str) -> Any:
        """Return the attribute's type, or None if it is not one of these."""
        name, state = attribute.removeprefix("_"), handle.layout.state
        known = {"state": state, **dict(zip(state.fields, state.types, strict=True))}
        for field, value in handle.layout._asdict().items():
            if isinstance(value, int):
                known[field] = types.boolean if isinstance(value, bool) else types.int64
        return None if name == attribute else (known | handle.members).get(name)


@lower_getattr_generic(Handle)
def _read_private(context: Any, builder: Any, handle: Handle, value: Any, attribute: str) -> Any:
    """Generate the code of `handle._name`. It counts no reference, so callers may not allocate."""
    name, state = attribute.removeprefix("_"), handle.layout.state
    members = context.make_helper(builder, handle, value)
    if name in handle.members:
        return getattr(members, name)
    pointer = builder.bitcast(members.pointer, context.get_value_type(state).as_pointer())
    if name == "state":
        return builder.load(pointer)
    if name not in Layout._fields:
        return builder.load(cgutils.gep_inbounds(builder, pointer, 0, state.fields.index(name)))
    constant = getattr(handle.layout, name)
    return context.get_constant(context.typing_context.resolve_value_type(constant), constant)


@lower_builtin("getiter", Agents)
def _begin_loop(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate the code that begins a loop over a list of agents."""
    iterator = context.make_helper(builder, signature.return_type)
    iterator.agents = arguments[0]
    iterator.position = cgutils.alloca_once_value(builder, context.get_constant(types.int64, 0))
    return iterator._getvalue()


@lower_builtin("iternext", _AgentIterator)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _next_agent(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    """Generate the code that yields a list's next agent, if it has one."""
    (kind,) = signature.args
    iterator = context.make_helper(builder, kind, arguments[0])
    agents = context.make_helper(builder, kind.agents, iterator.agents)
    position = builder.load(iterator.position)
    result.set_valid(has_more := builder.icmp_signed("<", position, agents.length))
    with builder.if_then(has_more):
        number = builder.zext(builder.load(builder.gep(agents.numbers, [position])), position.type)
        agent = context.make_helper(builder, kind.yield_type)
        agent.pointer, agent.row, agent.number = agents.pointer, number, number
        result.yield_(agent._getvalue())
        builder.store(cgutils.increment_index(builder, position), iterator.position)


@intrinsic
def pointer_to(_: Any, array: Any, index: Any) -> Any:
    """Return a pointer to an array's entry, counting as if the array were flat."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(
            context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]]
        )

    return types.CPointer(array.dtype)(array, types.int64), build


@intrinsic
def as_constant(_: Any, array: Any) -> Any:
    """Return an array as read-only."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return imputils.impl_ret_borrowed(context, builder, signature.return_type, arguments[0])

    return array.copy(readonly=True)(array), build
