"""Links between walkers, which come and go."""

from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint32

from opdyn._kernel.arrays import difference
from opdyn._kernel.jit import compiled_in_place, inline
from opdyn._kernel.simd import select


class Ties(NamedTuple):
    """Link k has the ends 2k and 2k + 1. Each agent has a ring of the ends that lead from it.

    A ring also holds its agent's own place, after those of the ends. So it is never empty, and
    an end goes in or out with no branch. The newest end comes first.
    """

    following: np.ndarray
    preceding: np.ndarray
    leads_to: np.ndarray  # with room for all the links that there will be
    used: np.ndarray  # one number

    def links(self) -> np.ndarray:
        return self.leads_to[: 2 * self.used[0]].reshape(-1, 2).astype(np.int32)


def make_ties(agents: int, links: np.ndarray, most_links: int) -> Ties:
    ends = np.zeros(2 * max(len(links), most_links), uint32)
    rings = np.arange(len(ends) + agents, dtype=uint32)
    ties = Ties(rings, rings.copy(), ends, np.array([0]))
    _link_all(ties, links)
    return ties


@inline
def has_room(ties: Ties) -> Any:
    return 2 * ties.used[0] < len(ties.leads_to)


@inline
def own_place(ties: Ties, i: Any) -> Any:
    return uint32(len(ties.leads_to) + i)


@inline
def look_round(ties: Ties, ticks: np.ndarray, i: Any, j: Any) -> tuple[Any, int, bool]:
    """The end that leads to i's most distant acquaintance, the distance, and if i knows j."""
    found, most, is_known, end = 0, -1, False, ties.following[own_place(ties, i)]
    while end != own_place(ties, i):
        known = ties.leads_to[end]
        rank = abs(difference(ticks[known], ticks[i])) << 32 | int64(uint32(~known))
        found, most = select(rank > most, int64(end), found), select(rank > most, rank, most)
        is_known, end = is_known | (known == j), ties.following[end]
    return uint32(found), most >> 32, is_known


@inline
def link(ties: Ties, i: Any, j: Any) -> None:
    end = uint32(2 * ties.used[0])
    _put_in(ties, end, i, j)
    _put_in(ties, uint32(end + 1), j, i)
    ties.used[0] += 1


@inline
def turn_to(ties: Ties, end: Any, i: Any, j: Any) -> None:
    """One of i's links leaves its other agent for j."""
    back = uint32(end ^ 1)
    _take_out(ties, end)
    _take_out(ties, back)
    _put_in(ties, end, i, j)
    _put_in(ties, back, j, i)


@inline
def _put_in(ties: Ties, end: Any, i: Any, j: Any) -> None:
    place = own_place(ties, i)
    after = ties.following[place]
    ties.leads_to[end], ties.preceding[end], ties.following[end] = j, place, after
    ties.following[place] = ties.preceding[after] = end


@inline
def _take_out(ties: Ties, end: Any) -> None:
    before, after = ties.preceding[end], ties.following[end]
    ties.following[before], ties.preceding[after] = after, before


@compiled_in_place
def _link_all(ties: Ties, links: np.ndarray) -> None:
    for k in range(len(links)):
        link(ties, uint32(links[k, 0]), uint32(links[k, 1]))
