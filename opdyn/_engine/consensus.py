"""Ending a run at the very step at which all agents agree, or all who can meet.

Comparing everyone after each step would be far too slow. So the loop keeps a *witness*, two agents
who disagree, and after each step looks only at those. It searches for another pair when they have
come to agree, which happens about once in a round.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy import int64, uint32

from opdyn._engine.float_state import CONVERGENCE, FloatState, opinions_differ
from opdyn._engine.stages import NOBODY, Compiled, KernelState, Stage
from opdyn._kernel.jit import inline


class Witness(NamedTuple):
    """The data of an end. `agent[0]` is NOBODY once the run has ended."""

    is_wanted: bool  # a flag, so that runs with and without this end share their compiled code
    by_links: bool  # the agent disagrees with a neighbour, and not with the next agent by number
    agent: np.ndarray  # its number, and that neighbour's position in its list


def never() -> Stage:
    """Return the end of a run that only Python stops."""
    return Stage(_never, Witness(False, False, np.zeros(2, np.int64)))


def at_consensus() -> Stage:
    """Return the end of a run in fixed point: `code(state, data)` tells whether all agree."""
    return Stage(_all_agree, Witness(True, False, np.zeros(2, np.int64)))


def at_agreement(find: Compiled, is_wanted: bool, by_links: bool) -> Stage:
    """Return the end of a run in floats: when all agree, or `by_links` when all neighbours do."""
    return Stage(_compile_agreement(find), Witness(is_wanted, by_links, np.zeros(2, np.int64)))


@inline
def _never(state: KernelState, witness: Witness) -> bool:
    """Say that the run has not ended."""
    return False


@inline
def _all_agree(state: KernelState | FloatState, witness: Witness) -> bool:
    """Tell whether all opinions are equal. If not, leave one unlike the next as the witness."""
    i, n_agents = witness.agent[0], len(state.agents.ticks)
    for _ in range(0 if i == NOBODY else n_agents):
        following = i + 1 if i + 1 < n_agents else 0
        if opinions_differ(state, i, following):
            return False
        i = witness.agent[0] = following
    witness.agent[0] = NOBODY
    return True


@functools.cache
def _compile_agreement(find: Compiled) -> Compiled:
    """Compile the test of `at_agreement`. A link between two zealots does not count."""

    @inline
    def agree(state: FloatState, witness: Witness) -> bool:
        if not witness.is_wanted:
            return False
        if not witness.by_links:
            return _all_agree(state, witness)
        i, position, n_agents = witness.agent[0], witness.agent[1], len(state.everyone)
        # The first agent comes twice, since its list is first read from `position` on.
        for _ in range(0 if i == NOBODY else n_agents + 1):
            start, end = find(state, state.space, i)
            while start + position < end:
                j = int64(state.space.neighbours[uint32(start + position)])
                if opinions_differ(state, i, j) and not _are_zealots(state, i, j):
                    witness.agent[0], witness.agent[1] = i, position
                    return False
                position += 1
            i, position = i + 1 if i + 1 < n_agents else 0, 0
        witness.agent[0] = NOBODY
        return True

    return agree


@inline
def _are_zealots(state: FloatState, i: int, j: int) -> bool:
    """Tell whether neither of two agents can change its opinion."""
    table = state.table
    return state.may_have_zealots and table[i, CONVERGENCE] == table[j, CONVERGENCE] == 0
