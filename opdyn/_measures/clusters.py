"""Clusters: the sets of agents that chains of heard opinions join."""

from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow `sparse` only on first use

from opdyn._model.meetings import fixed_links
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._model.ticks import scale_of, to_reach, to_ticks
from opdyn._rules.rule import measure


class Clusters(NamedTuple):
    """An entry for each cluster, in order of position."""

    position: np.ndarray  # the mean opinion; NaN for a cluster that goes all round the circle
    size: np.ndarray
    width: np.ndarray  # of the shortest stretch of opinions that holds it


def find_clusters(model: Model, state: State) -> Clusters:
    """Two agents are joined if either could hear the other and, if they stay put, they meet."""
    scale, links = scale_of(model.opinions), fixed_links(model, state)
    ticks = to_ticks(state.opinion, scale).astype(np.int64)
    threshold = model._typical_threshold if state.threshold is None else state.threshold
    reach = np.broadcast_to(to_reach(threshold, scale), ticks.shape)
    # A line is a short arc of a circle so large that nobody hears the other way round.
    turn = scale * (1 if model.opinions == "circle" else 3)
    if links is None:
        member = _joined_by_opinion(ticks, reach, turn)
    else:
        member = _joined_by_links(ticks, reach, turn, links)
    position, size, width = _describe(member, ticks, reach, turn)
    order = np.argsort(position, kind="stable")
    return Clusters(position[order] / scale, size[order], width[order] / scale)


@measure
def n_clusters(model: Model, state: State) -> float:
    """The number of clusters, lone agents included."""
    return len(_shares(model, state))


@measure
def major_clusters(model: Model, state: State, share: float = 0.1) -> float:
    """The number of clusters that hold more than this share of the agents."""
    return int((_shares(model, state) > share).sum())


@measure
def largest_share(model: Model, state: State) -> float:
    """The share of the agents in the largest cluster."""
    return float(_shares(model, state).max())


@measure
def effective_clusters(model: Model, state: State) -> float:
    """One over the sum of the clusters' squared shares."""
    return float(1 / (_shares(model, state) ** 2).sum())


@measure
def entropy(model: Model, state: State) -> float:
    """Shannon's entropy of the clusters' shares, in nats."""
    shares = _shares(model, state)
    return float((shares * np.log(1 / shares)).sum())


@measure
def variance(model: Model, state: State) -> float:
    """The variance of opinions. On a circle, 1 minus the length of their mean as unit vectors."""
    if model.opinions == "circle":
        return max(0.0, 1 - float(abs(np.exp(2j * np.pi * state.opinion).mean())))
    return float(state.opinion.var())


def _shares(model: Model, state: State) -> np.ndarray:
    return find_clusters(model, state).size / len(state)


def _joined_by_opinion(ticks: np.ndarray, reach: np.ndarray, turn: int) -> np.ndarray:
    """Each agent's cluster. One ends at each gap between opinions that nobody hears across."""
    order = np.argsort(ticks)
    ordered, reach = ticks[order], reach[order]
    up, down = ordered + reach, ordered - reach
    heard_up_to = np.maximum(np.maximum.accumulate(up), up.max() - turn)
    heard_down_to = np.minimum(np.minimum.accumulate(down[::-1])[::-1], down.min() + turn)
    below = np.append(ordered[-1] - turn, ordered[:-1])
    heard_from_below = np.append(heard_up_to[-1] - turn, heard_up_to[:-1]) >= ordered
    begins = ~heard_from_below & (heard_down_to > below)
    member = np.empty(len(ticks), np.int64)
    member[order] = np.cumsum(begins) % max(1, begins.sum())  # the last goes on across zero
    return member


def _joined_by_links(
    ticks: np.ndarray, reach: np.ndarray, turn: int, links: np.ndarray
) -> np.ndarray:
    one, other = np.reshape(links, (-1, 2)).astype(np.int64).T
    apart = abs(ticks[one] - ticks[other])
    heard = np.minimum(apart, turn - apart) <= np.maximum(reach[one], reach[other])
    entries = np.ones(heard.sum(), bool), (one[heard], other[heard])
    graph = scipy.sparse.coo_array(entries, shape=(len(ticks), len(ticks)))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def _describe(member: np.ndarray, ticks: np.ndarray, reach: np.ndarray, turn: int) -> Clusters:
    """In ticks. Each cluster is cut open at its widest gap, and laid out straight."""
    order = np.argsort(member.astype(np.int64) * turn + ticks)
    member, ticks, size = member[order], ticks[order], np.bincount(member)
    first = np.cumsum(size) - size
    gap_below = np.diff(ticks, prepend=0)
    gap_below[first] = ticks[first] + turn - ticks[first + size - 1]
    widest = np.maximum.reduceat(gap_below, first)
    start = np.maximum.reduceat(np.where(gap_below == widest[member], ticks, 0), first)
    mean = (start + np.add.reduceat((ticks - start[member]) % turn, first) / size) % turn
    is_ring = widest <= np.minimum.reduceat(reach[order], first)
    return Clusters(np.where(is_ring, np.nan, mean), size, turn - widest)
