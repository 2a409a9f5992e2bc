"""Schedules in which a step is one agent's turn, or one pair's. Only they then act and move."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._engine.part import NOBODY, Code, Part, Run, joined
from opdyn._kernel.jit import inline
from opdyn._kernel.streams import random_word, uniform
from opdyn._model.graph import Graph
from opdyn._parts.hearing import Hearing, hear_all, shift_one
from opdyn._parts.spaces.space import Space, constant
from opdyn._parts.tuned import meet_as_equals


class _Links(NamedTuple):
    ends: np.ndarray
    weights: np.ndarray


def sequential(space: Space, hearing: Hearing, afterwards: Part, key: uint64) -> Part:
    """A random agent hears all that it meets."""
    code = _sequential(hear_all(space, hearing), shift_one(hearing.fault), afterwards.code)
    return joined(code, Part(code, key), space.others, hearing.influence, afterwards)


def pairwise(space: Space, hearing: Hearing, afterwards: Part, key: uint64) -> Part:
    """A random agent meets one of its others, at random."""
    draw = _agent_and_other(space.pick or _any_of(space.others.code), space.weight_of)
    return _in_pairs(space.others._replace(code=draw), space.mutual, hearing, afterwards, key)


def by_link(graph: Graph, space: Space, hearing: Hearing, afterwards: Part, key: uint64) -> Part:
    """The two ends of a random link meet."""
    weights = np.zeros(0) if graph.weights is None else graph.weights
    links = _Links(constant(graph.links.view()), constant(weights.view()))
    draw = Part(_ends_of_a_link(space.weight_of), links)
    return _in_pairs(draw, space.mutual, hearing, afterwards, key)


def _in_pairs(draw: Part, mutual: bool, hearing: Hearing, afterwards: Part, key: uint64) -> Part:
    meet = _meet(hearing.influence.code, shift_one(hearing.fault), mutual, hearing.counts)
    meet = meet_as_equals if hearing.is_plain and mutual else meet
    code = _pairwise(draw.code, meet, afterwards.code, mutual)
    return joined(code, Part(code, key), draw, hearing.influence, afterwards)


@functools.cache
def _sequential(hear: Code, shift: Code, afterwards: Code) -> Code:
    @inline
    def turn(run: Run, data: Any, step: int) -> None:
        key, space, influence, later = data
        i = _any_agent(run, random_word(key, step))
        total, weight = hear(run, space, influence, i)
        shift(run, i, total, weight)
        afterwards(run, later, step, uint64(i))

    return turn


@functools.cache
def _pairwise(draw: Code, meet: Code, afterwards: Code, mutual: bool) -> Code:
    @inline
    def turn(run: Run, data: Any, step: int) -> None:
        key, space, influence, later = data
        i, j, link = draw(run, space, key, step)
        meet(run, influence, i, j, link)
        for agent in (i, j if mutual else NOBODY):
            if agent != NOBODY:
                afterwards(run, later, step, uint64(agent))

    return turn


@functools.cache
def _meet(pull: Code, shift: Code, mutual: bool, counts: bool) -> Code:
    @inline
    def note(run: Run, i: int, met: int, heard: bool) -> None:
        if counts and i != NOBODY:
            run.people.met[i], run.people.heard[i] = met, heard

    @inline
    def meet(run: Run, influence: Any, i: int, j: int, link: Any) -> None:
        if j == NOBODY:
            return note(run, i, 0, False)
        total, weight = pull(run, influence, i, j, link)
        if mutual:
            its_total, its_weight = pull(run, influence, j, i, link)
            shift(run, j, its_total, its_weight)
            note(run, j, 1, its_weight > 0)
        shift(run, i, total, weight)
        return note(run, i, 1, weight > 0)

    return meet


@functools.cache
def _agent_and_other(pick: Code, weight_of: Code) -> Code:
    @inline
    def draw(run: Run, space: Any, key: uint64, step: int) -> tuple[Any, Any, Any]:
        """One from each half of a random word."""
        random = random_word(key, step)
        i = _any_agent(run, random)
        k = pick(run, space, i, random & uint64(0xFFFFFFFF))
        if k == NOBODY:
            return i, int64(NOBODY), 0
        return i, int64(space.near[uint32(k)]), weight_of(space, k)

    return draw


@functools.cache
def _any_of(others: Code) -> Code:
    @inline
    def pick(run: Run, space: Any, i: int, bits: uint64) -> int:
        start, end = others(run, space, i)
        return start + int64(bits * uint64(end - start) >> uint64(32)) if end > start else NOBODY

    return pick


@functools.cache
def _ends_of_a_link(weight_of: Code) -> Code:
    @inline
    def draw(run: Run, links: _Links, key: uint64, step: int) -> tuple[Any, Any, Any]:
        if not len(links.ends):
            return int64(NOBODY), int64(NOBODY), 0
        k = uint32(uniform(key, step) * len(links.ends))
        return int64(links.ends[k, 0]), int64(links.ends[k, 1]), weight_of(links, k)

    return draw


@inline
def _any_agent(run: Run, random: uint64) -> Any:
    return int64((random >> uint64(32)) * uint64(len(run.crowd.ticks)) >> uint64(32))
