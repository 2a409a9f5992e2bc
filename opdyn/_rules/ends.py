"""The default ends of the built-in models whose frozen states are not those of the voter model.

`until: frozen` waits until no two agents who can meet differ. In these models some who differ can
no longer change each other, or some who agree still can.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opdyn._rules.rule import stop

if TYPE_CHECKING:
    from opdyn._model.model import Model
    from opdyn._model.state import State


@stop(lasting=True)
def no_pair_persuades(model: "Model", state: "State", step: int) -> bool:
    """No two neighbours who agree have a neighbour left to persuade."""
    opinion, can_change = state.opinion, _can_change(state)
    has_ally = np.zeros(len(state), bool)
    for me, other, _ in _meetings(model, state, np.ones(len(state), bool)):
        agree = opinion[me] == opinion[other]
        has_ally[me[agree]] = has_ally[other[agree]] = True
    return not any(
        (can_change[other] & (opinion[me] != opinion[other])).any()
        for me, other, _ in _meetings(model, state, has_ally)
    )


@stop(lasting=True)
def cascade_is_over(model: "Model", state: "State", step: int) -> bool:
    """No inactive agent can meet enough active ones to reach its threshold."""
    space = model.parts.space
    can_meet_just_one = model.parts.schedule.in_pairs or (space.has_walkers and not space.stays_put)
    threshold, inactive = _thresholds(model, state), _can_change(state) & (state.opinion == 0)
    for me, other, weight in _meetings(model, state, inactive):
        share = state.opinion[other]
        if not can_meet_just_one:
            share = np.bincount(me, weight * share)[me] / np.bincount(me, weight)[me]
        if (share >= threshold[me]).any():
            return False
    return True


@stop(lasting=True)
def words_are_agreed(model: "Model", state: "State", step: int) -> bool:
    """All who can meet have the same word, and only that one."""
    opinion, both = state.opinion, 1
    return all(
        ((opinion[me] == opinion[other]) & (opinion[me] != both)).all()
        for me, other, _ in _meetings(model, state, np.ones(len(state), bool))
    )


@stop(lasting=True)
def cultures_are_frozen(model: "Model", state: "State", step: int) -> bool:
    """All who can meet share either every feature or none."""
    for me, other, _ in _meetings(model, state, _can_change(state)):
        shared = state.opinion[me] == state.opinion[other]
        if (shared != shared[:, :1]).any():
            return False
    return True


@stop
def meetings_are_over(model: "Model", state: "State", step: int, within: float = 1e-6) -> bool:
    """All who can meet nearly agree, or are beyond the threshold and will keep their link."""
    rewiring = model.update.parameters.get("rewiring", 0) if model.update else 0
    threshold, can_change = _thresholds(model, state), _can_change(state)
    for me, other, _ in _meetings(model, state, np.ones(len(state), bool)):
        gap = model.parts.opinions.distance(state.opinion[me], state.opinion[other])
        is_heard = gap <= threshold[me]
        if rewiring < 1 and (is_heard & can_change[me] & (gap > within)).any():
            return False
        if rewiring > 0 and not is_heard.all():
            return False
    return True


class _Meetings(NamedTuple):
    """Pairs of agents by number, where `other` can be among the others of `me`."""

    me: np.ndarray
    other: np.ndarray
    weight: np.ndarray


def _meetings(model: "Model", state: "State", chosen: np.ndarray) -> Iterator[_Meetings]:
    """Yield in blocks the meetings that the `chosen` agents can have. No agent's are split.

    If any two can meet, one agent stands for all with its opinion and threshold.
    """
    graph, links = model.parts.own_nodes, model.parts.space.fixed_links(state)
    if links is not None:
        weight = graph.weights if graph and graph.weights is not None else np.ones(len(links))
        if not (graph and graph.directed):  # in this order, each agent's others come by number
            links, weight = np.concatenate([links[:, ::-1], links]), np.tile(weight, 2)
        kept = chosen[links[:, 0]]
        yield _Meetings(links[kept, 0], links[kept, 1], weight[kept])
        return
    values = np.column_stack([state.opinion, _thresholds(model, state)])
    while chosen.any():
        me = chosen.argmax()
        others = np.delete(np.arange(len(state)), me)
        yield _Meetings(np.full(len(others), me), others, np.ones(len(others)))
        chosen = chosen & (values != values[me]).any(axis=1)


def _thresholds(model: "Model", state: "State") -> np.ndarray:
    """Return each agent's threshold."""
    own = state.threshold
    return np.full(len(state), model.parts.threshold) if own is None else own


def _can_change(state: "State") -> np.ndarray:
    """Tell for each agent whether it is not a zealot."""
    return np.ones(len(state), bool) if state.convergence is None else state.convergence > 0
