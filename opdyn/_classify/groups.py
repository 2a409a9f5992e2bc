"""The proof of flatness.

If opinions fall into groups more than d apart, each at most d wide, no group can ever meet
another, and each must converge.
"""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.jit import compiled
from opdyn._model.ticks import DIAL

MAJOR_SHARE = 0.1  # the paper counts the groups that hold more than this


class OpinionGroups(NamedTuple):
    major: int
    widest: int  # in ticks; at most the reach if the state is provably flat
    widest_major: int


def find_groups(ticks: np.ndarray, reach: int) -> OpinionGroups:
    """Split the opinions wherever two that follow each other are out of reach."""
    return OpinionGroups(*_split(np.sort(ticks), reach))


@compiled
def _split(ordered: np.ndarray, reach: int) -> tuple[int, int, int]:
    agents = len(ordered)
    first = 0
    while first < agents and (ordered[first] - ordered[first - 1]) % DIAL <= reach:
        first += 1  # find a gap, so as to begin with a whole group
    major = widest = widest_major = size = width = 0
    for k in range(first, first + agents):
        size += 1
        at = k - agents if k >= agents else k
        gap = (ordered[at + 1 - agents] - ordered[at]) & (DIAL - 1)
        if gap <= reach and k < first + agents - 1:
            width += gap
            continue
        widest = max(widest, width)
        if size > MAJOR_SHARE * agents:
            major, widest_major = major + 1, max(widest_major, width)
        size = width = 0
    return major, widest, widest_major
