"""The proof that a run has reached its last groups. `docs/spaces.md` gives the argument.

Under bounded confidence, a *group* is a set of agents that a chain of heard opinions joins. The
groups are *final* if each is at most the threshold d wide, and if any two that can meet are more
than d apart. No group can then hear another again, and none can split.

Every run looks for the proof often, so these loops are compiled, and only sum the groups up.
`clusters.py` lists them one by one.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow `sparse` only on first use

from opdyn._kernel.arrays import difference
from opdyn._kernel.jit import compiled, inline
from opdyn._model.opinions import FIXED_ONE
from opdyn._model.verdict import MAJOR_SHARE


class GroupSummary(NamedTuple):
    """What the proof needs to know of the groups. A major one has over 10% of the agents."""

    major: int  # the number of major groups
    in_major: int  # the agents in them
    widest: int  # in ticks; at most the reach if, and only if, the groups are final
    widest_major: int


def summarise_groups(ticks: np.ndarray, reach: int) -> GroupSummary:
    """Sum up the groups of agents who can all meet. The opinions may be in any order."""
    return GroupSummary(*_summarise_sorted(np.sort(ticks), reach))


def summarise_linked_groups(ticks: np.ndarray, reach: int, links: np.ndarray) -> GroupSummary:
    """Sum up the groups of agents who meet only along `links`."""
    return GroupSummary(*_summarise_linked(ticks, reach, links))


@compiled
def join_by_links(ticks: np.ndarray, reach: int, links: np.ndarray) -> np.ndarray:
    """Return for each agent the lowest number in its group, found by union-find on heard links.

    A link is heard if its ends differ by at most `reach` ticks, whatever its direction.
    """
    parent = np.arange(len(ticks)).astype(np.uint32)
    for k in range(len(links)):
        i, j = np.uint32(links[k, 0]), np.uint32(links[k, 1])
        if abs(difference(ticks[i], ticks[j])) <= reach and parent[i] != parent[j]:
            i, j = _find_root(parent, i), _find_root(parent, j)
            parent[max(i, j)] = min(i, j)
    for agent in range(len(ticks)):
        parent[agent] = parent[parent[agent]]
    return parent


def leaders_disagree(ticks: np.ndarray, reach: int, links: np.ndarray, resolution: int) -> bool:
    """Tell whether some major group on a directed network is not bound to come together.

    A circle of *leaders* is a set of agents who hear each other, at least in a chain, and nobody
    else. It comes to agree, and the rest of its group follows. But a group with several such
    circles stays spread between them, unless all its leaders are within `resolution` already.
    """
    agents, group = len(ticks), join_by_links(ticks, reach, links).astype(np.int64)
    hearer, heard = links[abs(differences(ticks[links[:, 0]], ticks[links[:, 1]])) <= reach].T
    hearing = scipy.sparse.coo_array((np.ones(len(hearer), bool), (hearer, heard)), (agents,) * 2)
    _, component = scipy.sparse.csgraph.connected_components(hearing, connection="strong")
    is_leader = ~np.isin(component, component[hearer[component[hearer] != component[heard]]])
    for major in np.flatnonzero(np.bincount(group) > MAJOR_SHARE * agents):
        leaders = np.flatnonzero(is_leader & (group == major))
        spread = np.ptp(differences(ticks[leaders], ticks[major]))
        if spread > resolution and len(np.unique(component[leaders])) > 1:
            return True
    return False


def differences(other: np.ndarray, own: np.ndarray | int) -> np.ndarray:
    """Return `other - own` for arrays of ticks, the shorter way round the circle."""
    return (other.astype(np.int64) - own + FIXED_ONE // 2) % FIXED_ONE - FIXED_ONE // 2


@compiled
def _summarise_sorted(ordered: np.ndarray, reach: int) -> tuple[int, int, int, int]:
    """Return the fields of a `GroupSummary`. A group ends at each gap wider than the reach."""
    agents = len(ordered)
    first = 0
    while first < agents and (ordered[first] - ordered[first - 1]) % FIXED_ONE <= reach:
        first += 1  # find a gap, so as to begin with a whole group
    major = in_major = widest = widest_major = size = width = 0
    for k in range(first, first + agents):
        size += 1
        at = k - agents if k >= agents else k
        gap = (ordered[at + 1 - agents] - ordered[at]) & (FIXED_ONE - 1)
        if gap <= reach and k < first + agents - 1:
            width += gap
            continue
        widest = max(widest, width)
        if size > MAJOR_SHARE * agents:
            major, in_major, widest_major = major + 1, in_major + size, max(widest_major, width)
        size = width = 0
    return major, in_major, widest, widest_major


@compiled
def _summarise_linked(
    ticks: np.ndarray, reach: int, links: np.ndarray
) -> tuple[int, int, int, int]:
    """Return the fields of a `GroupSummary`, for groups that heard links join.

    If a link joins two groups whose ranges are within reach, `widest` is the whole circle.
    """
    agents, root = len(ticks), join_by_links(ticks, reach, links)
    size, low, high = np.zeros((3, agents), np.int32)  # by root, from the root's own opinion
    for i in range(agents):
        group = root[i]
        offset = difference(ticks[i], ticks[group])
        size[group] += 1
        low[group], high[group] = min(low[group], offset), max(high[group], offset)
    major = in_major = widest = widest_major = 0
    for group in range(agents):
        width = high[group] - low[group]
        widest = max(widest, width)
        if size[group] > MAJOR_SHARE * agents:
            major, in_major = major + 1, in_major + size[group]
            widest_major = max(widest_major, width)
    for k in range(len(links) if widest <= reach else 0):
        one, other = root[links[k, 0]], root[links[k, 1]]
        if one != other:
            # Going up from the bottom of one range, round the circle to its bottom again.
            begins = (ticks[other] + low[other] - ticks[one] - low[one]) & (FIXED_ONE - 1)
            ends = begins + high[other] - low[other]
            if min(begins - (high[one] - low[one]), FIXED_ONE - ends) <= reach:
                return major, in_major, FIXED_ONE, widest_major
    return major, in_major, widest, widest_major


@inline
def _find_root(parent: np.ndarray, agent: np.uint32) -> np.uint32:
    """Return the root of an agent's tree in a union-find, and halve the path to it."""
    while parent[agent] != agent:
        parent[agent] = parent[parent[agent]]
        agent = parent[agent]
    return agent
