"""The clusters of a state: which rule defines them, and their positions, sizes and widths.

Where a model has the proof of `proof.py`, its threshold defines them: a cluster is a set of agents
that a chain of heard opinions joins. Elsewhere the threshold says little, since agents may have
their own, follow other rules, or be scattered by noise. Clusters are then found from the opinions
alone, by `peaks.py`.

Opinions that are not fixed-point have the same two cases, by way of `membership.py`. Discrete ones
are together if they are equal. Among agents who stay put, such a cluster is always connected.

Numba is imported only where it is needed, since reading a sweep file imports this module.
"""

import numbers
from typing import NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._measures.peaks import PeakLimits, cut_circle, split_at_gaps, split_at_peaks
from opdyn._model.model import Model
from opdyn._model.opinions import FIXED_ONE
from opdyn._model.state import State
from opdyn._model.verdict import MAJOR_SHARE

DEFAULT_RESOLUTION = 0.01


class Clusters(NamedTuple):
    """An entry for each cluster, in order of position."""

    position: np.ndarray  # the mean opinion, a row if a vector; NaN if it goes round the circle
    size: np.ndarray
    width: np.ndarray  # of the shortest stretch of opinions that holds it, or a box's diagonal

    @property
    def share(self) -> np.ndarray:
        """The share of the agents in each cluster."""
        return self.size / self.size.sum()

    @property
    def is_major(self) -> np.ndarray:
        """For each cluster, whether it holds over 10% of the agents, so that a label counts it."""
        return self.size > MAJOR_SHARE * self.size.sum()


def find_clusters(model: Model, state: State, resolution: float | None = None) -> Clusters:
    """Find the clusters of a state.

    A `resolution` takes the place of the model's own. If either is set, clusters are found from
    the opinions alone, even where the threshold could define them.
    """
    if not model.parts.is_fixed_point:
        return _describe_members(model, state, _cluster_membership(model, state, resolution))
    ticks = model.parts.opinions.to_ticks(state.opinion)
    if resolution is not None or not threshold_defines_clusters(model, state):
        return clusters_by_density(model, ticks, state.threshold, resolution)
    links = model.parts.space.fixed_links(state)
    if links is None:
        return clusters_by_gaps(model, ticks, model.parts.threshold)
    return _clusters_by_links(model, ticks, links)


def find_groups(model: Model, state: State) -> Clusters:
    """Find the groups of like opinions that are not fixed-point, whatever links there are."""
    return _describe_members(model, state, _group_membership(model, state, None))


def threshold_defines_clusters(model: Model, state: State) -> bool:
    """Tell whether agents that chains of heard opinions join can be taken as one cluster.

    They can if the model has the proof, sets no resolution, and no leaders hold a group apart.
    """
    if model.resolution is not None or not model.parts.can_prove(state):
        return False
    return not is_held_apart(model, model.parts.opinions.to_ticks(state.opinion))


def is_held_apart(model: Model, ticks: np.ndarray) -> bool:
    """Tell whether the model's network is directed, and its leaders keep a major group spread.

    `ticks` are the opinions, in the order of the agents.
    """
    graph = model.parts.given_graph  # drawn networks are undirected
    if graph is None or not (graph.directed and model.parts.space.agents_are_nodes):
        return False
    from opdyn._measures.proof import leaders_disagree

    return leaders_disagree(ticks, _reach(model), graph.links, resolution_in_ticks(model))


def clusters_by_gaps(model: Model, ticks: np.ndarray, widest_gap: float) -> Clusters:
    """Find the chains of opinions in which each is at most `widest_gap` from the next.

    `widest_gap` is in units of opinion, not in ticks. A chain may wrap round the circle.
    """
    ordered, reach = np.sort(ticks).astype(np.int64), int(model.parts.opinions.to_reach(widest_gap))
    # A line is a short arc of the circle, so its widest gap is the one beyond its ends.
    first = int(np.argmax(np.diff(ordered, prepend=ordered[-1] - FIXED_ONE)))
    ordered = np.concatenate([ordered[first:], ordered[:first] + FIXED_ONE])
    return _describe_clusters(model, ordered, split_at_gaps(ordered, reach), reach)


def clusters_by_density(
    model: Model, ticks: np.ndarray, thresholds: np.ndarray | None, resolution: float | None = None
) -> Clusters:
    """Find the camps or peaks that opinions form. `thresholds` are the agents' own, if any."""
    opinions, ordered = model.parts.opinions, np.sort(ticks).astype(np.int64)
    if opinions.wraps:
        ordered = cut_circle(ordered, opinions.scale)
    starts = split_at_peaks(ordered, _peak_limits(model, thresholds, resolution))
    return _describe_clusters(model, ordered, starts, reach=0)


def _clusters_by_links(model: Model, ticks: np.ndarray, links: np.ndarray) -> Clusters:
    """Find the sets of agents that heard links join."""
    from opdyn._measures.proof import join_by_links

    reach = _reach(model)
    keys = join_by_links(ticks, reach, links).astype(np.int64) * FIXED_ONE + ticks
    group, ordered = np.divmod(np.sort(keys), FIXED_ONE)
    starts = split_at_gaps(group, 0)
    sizes = np.diff(starts, append=len(ticks))
    # Cut the circle at each cluster's own widest gap, so that the cluster lies in one piece.
    gap_below = np.diff(ordered, prepend=0)
    gap_below[starts] = ordered[starts] + FIXED_ONE - ordered[starts + sizes - 1]
    is_widest = gap_below == np.maximum.reduceat(gap_below, starts).repeat(sizes)
    lowest = np.maximum.reduceat(np.where(is_widest, ordered, 0), starts).repeat(sizes)
    return _describe_clusters(model, lowest + (ordered - lowest) % FIXED_ONE, starts, reach)


def _describe_clusters(model: Model, ticks: np.ndarray, starts: np.ndarray, reach: int) -> Clusters:
    """Measure the clusters that begin at the indices `starts` of opinions that do not wrap.

    `ticks` and `reach` are fixed-point, and the result is in units of opinion. A cluster whose two
    ends are within `reach`, the other way round the circle, has the position NaN.
    """
    size = np.diff(starts, append=len(ticks))
    lowest = np.minimum.reduceat(ticks, starts)
    width = np.maximum.reduceat(ticks, starts) - lowest
    above_lowest = (np.add.reduceat(ticks, starts) - lowest * size) / size
    mean = (lowest % FIXED_ONE + above_lowest) % FIXED_ONE
    position = np.where(FIXED_ONE - width <= reach, np.nan, mean)
    order, scale = np.argsort(position, kind="stable"), model.parts.opinions.scale
    return Clusters(position[order] / scale, size[order], width[order] / scale)


def _cluster_membership(model: Model, state: State, resolution: float | None) -> np.ndarray:
    """Return the number of each agent's cluster, for opinions that are not fixed-point."""
    from opdyn._measures import membership

    parts, opinion = model.parts, state.opinion
    links = parts.space.fixed_links(state)
    by_threshold = parts.only_averages and parts.population.are_alike(state.arrays())
    if by_threshold and resolution is None and model.resolution is None:
        if links is None:
            return membership.by_chains(parts.opinions, opinion, parts.threshold)
        joins = parts.opinions.distance(*opinion[links.T]) <= parts.threshold
    else:
        group = _group_membership(model, state, resolution)
        if links is None:
            return group
        joins = np.equal(*group[links.T])
    return membership.by_links(len(state), links[joins])


def _group_membership(model: Model, state: State, resolution: float | None) -> np.ndarray:
    """Return the number of each agent's group of opinion, for opinions that are not fixed-point."""
    from opdyn._measures import membership

    opinions, resolution = model.parts.opinions, resolution_of(model, resolution)
    if opinions.values:
        return membership.by_equality(state.opinion)
    return membership.by_resolution(opinions, state.opinion, resolution)


def _describe_members(model: Model, state: State, cluster: np.ndarray) -> Clusters:
    """Measure the clusters of opinions that are not fixed-point, given each agent's `cluster`."""
    from opdyn._measures.membership import summarise

    opinions = model.parts.opinions
    mean, size, extent = summarise(opinions, state.opinion, cluster)
    position = np.where(opinions.wraps & (extent > 0.5), np.nan, mean)
    order, width = np.lexsort(position.T[::-1]), np.linalg.norm(extent, axis=1)
    return Clusters(position[order].reshape(-1, *opinions.shape), size[order], width[order])


def _peak_limits(
    model: Model, thresholds: np.ndarray | None, resolution: float | None
) -> PeakLimits:
    """Return how near two peaks, and how wide one, may be in this model to count as clusters.

    Where nothing stirs the opinions, a peak's width is lasting disagreement. A walk or noise keeps
    agents trembling about one opinion, and on a torus noise also bends a whole unwound sheet.
    Neighbours think alike, so one cluster can have several humps, unless everyone meets everyone.
    Among walkers who hear each other, near humps are only the stretches of one bent sheet.
    """
    parts, scale = model.parts, model.parts.opinions.scale
    is_noisy = parts.noise or any(rule.name == "wobble" for rule in parts.actions)
    is_mixed = is_noisy and parts.space.meets_everyone
    if is_mixed or (parts.noise and parts.can_wind):
        widest_core = 0.4
    else:
        widest_core = 0.2 if is_noisy or parts.space.has_walkers else 0.12
    near = 0.08 if is_mixed else 0.18
    in_ticks = resolution_in_ticks(model, resolution)
    closest: float = in_ticks
    walks = parts.space.has_walkers and not parts.space.stays_put
    if walks and not (parts.influence or resolution or model.resolution):
        heard = parts.threshold if thresholds is None else float(thresholds.min())
        closest = max(in_ticks, min(near, heard) * scale)
    sure_tail = closest if parts.noise else in_ticks  # noise leaves sharp spikes within one peak
    return PeakLimits(scale, in_ticks, closest, sure_tail, near * scale, widest_core * scale)


def _reach(model: Model) -> int:
    """Return the model's threshold in ticks."""
    return int(model.parts.opinions.to_reach(model.parts.threshold))


def resolution_in_ticks(model: Model, resolution: float | None = None) -> int:
    """Return `resolution_of` a model in ticks, of which there is at least 1."""
    return max(1, int(model.parts.opinions.to_reach(resolution_of(model, resolution))))


def resolution_of(model: Model, resolution: float | None = None) -> float:
    """Return the given resolution, or else the model's, or else the default.

    Raises InputError unless it is a number above 0 and at most 1.
    """
    if resolution is None:
        resolution = model.resolution or DEFAULT_RESOLUTION
    is_number = isinstance(resolution, numbers.Real) and not isinstance(resolution, bool)
    if not (is_number and 0 < resolution <= 1):
        raise InputError(
            f"resolution: {resolution!r:.40} is not a distance between opinions; "
            f"give a number above 0 and at most 1, such as {DEFAULT_RESOLUTION}"
        )
    return float(resolution)
