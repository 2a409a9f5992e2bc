"""The synchronous schedule: all listen, and only then do all shift their opinions."""

import functools
from typing import Any

import numpy as np
from numpy import uint64

from opdyn._engine.part import Code, Part, Run, in_order, joined
from opdyn._errors import RuleError
from opdyn._kernel.jit import inline, noinline
from opdyn._parts.hearing import Hearing, hear_all
from opdyn._parts.influence import flaws, shifted
from opdyn._parts.spaces.sites import Sites, each_pair
from opdyn._parts.spaces.space import Space
from opdyn._parts.ties import Ties


def in_any_space(space: Space, hearing: Hearing) -> Part:
    listen = _listen(hear_all(space, hearing))
    order = Part(listen, space.order)
    return in_order(joined(listen, space.others, hearing.influence, order), _shift_all(hearing))


def on_shared_sites(sites: Sites, hearing: Hearing, ties: Ties | None) -> Part:
    """The same for walkers who meet on their own site and along their ties, but much faster."""
    meet = _meet(hearing.influence.code, hearing.counts, hearing.is_plain)
    listen = _listen_in_pairs(each_pair(meet), hearing.counts)
    parts = [joined(listen, Part(listen, sites), hearing.influence)]
    if ties:
        listen = _listen_along_ties(meet)
        parts.append(joined(listen, Part(listen, ties), hearing.influence))
    return in_order(*parts, _shift_all(hearing))


@functools.cache
def _listen(hear: Code) -> Code:
    @noinline
    def listen(run: Run, data: Any, step: int) -> None:
        space, influence, order = data
        for i in order:
            run.people.total[i], run.people.weight[i] = hear(run, space, influence, np.int64(i))

    return listen


@functools.cache
def _meet(pull: Code, counts: bool, as_equals: bool) -> Code:
    @inline
    def add(run: Run, i: int, share: Any, weight: Any) -> None:
        run.people.total[i] += share
        run.people.weight[i] += weight
        if counts:
            run.people.met[i] += 1
            run.people.heard[i] += weight > 0

    @inline
    def meet(run: Run, influence: Any, i: int, j: int) -> None:
        on_i = pull(run, influence, i, j, 1)
        on_j = (-on_i[0], on_i[1]) if as_equals else pull(run, influence, j, i, 1)
        add(run, i, *on_i)
        add(run, j, *on_j)

    return meet


@functools.cache
def _listen_along_ties(meet: Code) -> Code:
    @noinline
    def listen(run: Run, data: Any, step: int) -> None:
        ties, influence = data
        for link in range(ties.used[0]):
            i, j = ties.leads_to[uint64(2 * link)], ties.leads_to[uint64(2 * link + 1)]
            if run.crowd.site[i] != run.crowd.site[j]:  # or they have met already
                meet(run, influence, i, j)

    return listen


@functools.cache
def _listen_in_pairs(through_pairs: Code, counts: bool) -> Code:
    @inline
    def listen(run: Run, data: Any, step: int) -> None:
        sites, influence = data
        for i in range(len(run.crowd.site) if counts else 0):
            run.people.met[i] = run.people.heard[i] = 0
        through_pairs(run, sites, influence)

    return listen


def _shift_all(hearing: Hearing) -> Part:
    return Part(_shift(hearing.fault))


@functools.cache
def _shift(fault: str) -> Code:
    may_fail = bool(fault)

    @noinline
    def shift(run: Run, data: Any, step: int) -> None:
        ticks, people, flawed = run.crowd.ticks, run.people, 0
        for i in range(len(ticks)):
            total, weight = people.total[i], people.weight[i]
            flawed |= flaws(total + weight)  # checked afterwards, so that this is vectors
            ticks[i] = shifted(run.world, ticks[i], total, weight, people.convergence[i])
            people.total[i] = people.weight[i] = 0
        if may_fail and flawed:
            raise RuleError(fault)

    return shift
