"""Ending a run at the very step at which all agents agree, or all who can meet.

Comparing everyone after each step would be far too slow. So the loop keeps a *witness*, two agents
who disagree, and after each step looks only at those. It searches for another pair when they have
come to agree, which happens about once in a round.

An end is a stage whose `code(state, witness)` tells whether the run has ended.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from opdyn._engine.float_state import CONVERGENCE, FloatState
from opdyn._engine.stages import NOBODY, Compiled, Integer, Stage
from opdyn._kernel.jit import inline


class Witness(NamedTuple):
    """The data of an end."""

    opinion: np.ndarray  # the run's own, with a row for each agent
    place: np.ndarray  # an agent, or NOBODY after the end; and where in its list one differs
    is_wanted: bool = True  # a flag, so that runs with and without an end share compiled code
    by_links: bool = False  # else the agent differs from the one with the next number

    @property
    def lasting_arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays that a saved run must keep, besides its state's."""
        return (self.place,)


def never() -> Stage:
    """Return the end of a run that only Python stops."""
    return Stage(_never, Witness(np.zeros((0, 0)), np.zeros(2, np.int64)))


def at_consensus(opinion: np.ndarray) -> Stage:
    """Return the end that comes when all rows of `opinion` are equal."""
    return Stage(_has_consensus, Witness(opinion, np.zeros(2, np.int64)))


def at_agreement(opinion: np.ndarray, find: Compiled, is_wanted: bool, by_links: bool) -> Stage:
    """Return the end of a run in floats: when all agree, or `by_links` when all neighbours do."""
    witness = Witness(opinion, np.zeros(2, np.int64), is_wanted, by_links)
    return Stage(_compile_agreement(find), witness)


@inline
def _never(state: object, witness: Witness) -> bool:
    """Say that the run has not ended."""
    return False


@inline
def _has_consensus(state: object, witness: Witness) -> bool:
    """Tell whether all opinions are equal."""
    return _all_agree(witness.opinion, witness.place)


@functools.cache
def _compile_agreement(find: Compiled) -> Compiled:
    """Compile the test of `at_agreement`. A link between two zealots does not count."""

    @inline
    def agree(state: FloatState, witness: Witness) -> bool:
        opinion, place, is_wanted, by_links = witness
        if not (is_wanted and by_links):
            return is_wanted and _all_agree(opinion, place)
        space, table, may_have_zealots = state.space, state.table, state.may_have_zealots
        i, position = place[0], place[1]
        # The first agent comes twice, since its list is first read from `position` on.
        for _ in range(0 if i == NOBODY else len(opinion) + 1):
            start, end = find(state, space, i)
            while start + position < end:
                j = space.neighbours[uint32(start + position)]
                if _differ(opinion, i, j) and not (may_have_zealots and _are_zealots(table, i, j)):
                    place[0], place[1] = i, position
                    return False
                position += 1
            i, position = i + 1 if i + 1 < len(opinion) else 0, 0
        place[0] = NOBODY
        return True

    return agree


@inline
def _all_agree(opinion: np.ndarray, place: np.ndarray) -> bool:
    """Tell whether all rows are equal. If not, leave in `place` one that differs from the next."""
    i = place[0]
    for _ in range(0 if i == NOBODY else len(opinion)):
        following = i + 1 if i + 1 < len(opinion) else 0
        if _differ(opinion, i, uint32(following)):
            return False
        i = place[0] = following
    place[0] = NOBODY
    return True


@inline
def _differ(opinion: np.ndarray, i: int, j: Integer) -> bool:
    """Tell whether two rows of opinions differ."""
    k = uint64(0)
    while opinion[uint32(i), k] == opinion[j, k]:
        k += uint64(1)
        if k == uint64(opinion.shape[1]):
            return False
    return True


@inline
def _are_zealots(table: np.ndarray, i: int, j: Integer) -> bool:
    """Tell whether neither of two agents can change its opinion."""
    return table[uint32(i), CONVERGENCE] == table[j, CONVERGENCE] == 0  # type: ignore[no-any-return]
