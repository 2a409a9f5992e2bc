"""The proof of the end where agents stay put. `docs/spaces.md` gives the argument.

A group is a set of agents that heard links join. The groups are final if each is at most d wide,
and every link between two of them joins ranges of opinion that are more than d apart.
"""

import numpy as np

from opdyn._classify.groups import MAJOR_SHARE, OpinionGroups
from opdyn._kernel.crowd import Crowd, difference
from opdyn._kernel.jit import compiled, hot
from opdyn._model.ticks import DIAL


def find_linked_groups(crowd: Crowd, reach: int, links: np.ndarray) -> OpinionGroups:
    """`widest` is beyond the reach unless the groups are final."""
    ticks = np.empty_like(crowd.ticks)
    ticks[crowd.agent] = crowd.ticks
    return OpinionGroups(*_examine(ticks, reach, links))


@compiled
def _examine(ticks: np.ndarray, reach: int, links: np.ndarray) -> tuple[int, int, int]:
    agents, leader = len(ticks), _leaders(ticks, reach, links)
    size, low, high = np.zeros((3, agents), np.int32)  # by leader, from the leader's own opinion
    for i in range(agents):
        group = leader[i]
        offset = difference(ticks[i], ticks[group])
        size[group] += 1
        low[group], high[group] = min(low[group], offset), max(high[group], offset)
    major = widest = widest_major = 0
    for group in range(agents):
        widest = max(widest, high[group] - low[group])
        if size[group] > MAJOR_SHARE * agents:
            major, widest_major = major + 1, max(widest_major, high[group] - low[group])
    for k in range(len(links) if widest <= reach else 0):
        one, other = leader[links[k, 0]], leader[links[k, 1]]
        if one != other:
            # Going up from the bottom of one range, round the dial to its bottom again.
            begins = (ticks[other] + low[other] - ticks[one] - low[one]) & (DIAL - 1)
            ends = begins + high[other] - low[other]
            if min(begins - (high[one] - low[one]), DIAL - ends) <= reach:
                return major, DIAL, widest_major
    return major, widest, widest_major


@compiled
def _leaders(ticks: np.ndarray, reach: int, links: np.ndarray) -> np.ndarray:
    """For each agent, the lowest number in its group: a union-find."""
    leader = np.arange(len(ticks)).astype(np.uint32)
    for k in range(len(links)):
        i, j = np.uint32(links[k, 0]), np.uint32(links[k, 1])
        if abs(difference(ticks[i], ticks[j])) <= reach and leader[i] != leader[j]:
            i, j = _root(leader, i), _root(leader, j)
            leader[max(i, j)] = min(i, j)
    for agent in range(len(ticks)):
        leader[agent] = leader[leader[agent]]
    return leader


@hot
def _root(leader: np.ndarray, i: np.uint32) -> np.uint32:
    while leader[i] != i:
        leader[i] = leader[leader[i]]
        i = leader[i]
    return i
