"""The built-in measures: numbers that describe a state, written as users write theirs.

The first line of a measure's docstring becomes the meaning of its variable in a dataset, so it is
a noun phrase. A measure that has no meaning for some opinions is listed in `_NEEDS`, and refused.

Reading a sweep file imports this module, so the classifier and Numba are imported only when a
measure needs them.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow `spatial` only on first use

from opdyn._errors import InputError
from opdyn._measures.blocks import block_numbers, block_sums
from opdyn._measures.clusters import (
    Clusters,
    clusters_by_gaps,
    find_clusters,
    find_groups,
    resolution_of,
    threshold_defines_clusters,
)
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.opinions import OpinionSpace
from opdyn._model.parts import Parts
from opdyn._model.spaces import Walkers
from opdyn._model.state import State
from opdyn._model.verdict import Verdict
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.rule import measure

_THREE_GROUPS_GAP = 0.1  # the least distance between two of the three groups of Figure 8h
_NO_DIRECTION = 1e-9  # a mean of unit vectors that is shorter is only rounding
_MAX_BINS = 10_000


class _Need(NamedTuple):
    """What a model must have for some measures to mean something."""

    measures: tuple[str, ...]
    is_met: Callable[[Parts], bool]
    wanted: str
    instead: str


_NEEDS = (
    _Need(
        ("magnetization", "abs_magnetization"),
        lambda parts: not parts.opinions.wraps and parts.opinions.values != 1,
        "opinions with two ends, which a circle or a single value lacks",
        "mean_opinion",
    ),
    _Need(
        ("global_order", "local_order"),
        lambda parts: parts.opinions.name in ("circle", "line"),
        "opinions on a circle or a line",
        "abs_magnetization or active_links",
    ),
    _Need(
        ("winding_x", "winding_y"),
        lambda parts: parts.is_fixed_point or (parts.can_wind and not parts.space.stays_put),
        "walkers on a torus, with opinions on a circle",
        "active_links",
    ),
    _Need(
        ("band_width", "three_groups"),
        lambda parts: parts.is_fixed_point,
        "one number on a circle or a line as an opinion, and no update rule",
        "variance or n_groups",
    ),
)


def check_measures(rules: Iterable[FrozenRule], model: Model) -> None:
    """Refuse a built-in measure that has no meaning in a model, or whose parameters are bad."""
    for rule in (rule for rule in rules if not rule.digest):
        for need in _NEEDS:
            if rule.name in need.measures and not need.is_met(model.parts):
                raise InputError(
                    f"the measure {rule.name} needs {need.wanted}; remove it, or use {need.instead}"
                )
        if rule.name == "histogram":
            histogram_edges(model.parts.opinions, **rule.parameters)


@measure
def mean_opinion(model: Model, state: State) -> float | np.ndarray:
    """The mean opinion. On a circle, the direction of the mean unit vector, if it has one."""
    if not model.parts.opinions.wraps:
        return state.opinion.mean(axis=0)
    mean = np.exp(2j * np.pi * state.opinion).mean(axis=0)
    return np.where(abs(mean) > _NO_DIRECTION, np.angle(mean) / (2 * np.pi) % 1 % 1, np.nan)[()]


@measure
def magnetization(model: Model, state: State) -> float | np.ndarray:
    """The mean spin, with opinions laid out from -1 to 1. Real opinions are taken as they are."""
    mean, (low, high) = state.opinion.mean(axis=0), model.parts.opinions.bounds
    return (2 * mean - low - high) / (high - low) if math.isfinite(high) else mean


@measure
def abs_magnetization(model: Model, state: State) -> float | np.ndarray:
    """The magnetization without its sign, so that opposite states do not cancel in a mean."""
    return abs(magnetization._function(model, state))


@measure
def histogram(
    model: Model, state: State, bins: int = 20, low: float = -1.0, high: float = 1.0
) -> np.ndarray:
    """The share of the opinions in each bin, or with each discrete value.

    An opinion beyond `low` or `high` counts in the outermost bin. Vectors' components are pooled.
    """
    edges = histogram_edges(model.parts.opinions, bins, low, high)
    which = np.searchsorted(edges[1:-1], state.opinion.ravel(), "right")
    return np.bincount(which, minlength=len(edges) - 1) / len(which)


def histogram_edges(
    opinions: OpinionSpace, bins: int = 20, low: float = -1.0, high: float = 1.0
) -> np.ndarray:
    """Return the edges of `histogram`: equal bins within the opinion space, or one for each value.

    Raises InputError if there is no such bin, or if there are over 10,000.
    """
    if opinions.values:
        bins, low, high = opinions.values, -0.5, opinions.values - 0.5
    else:
        low, high = max(low, opinions.bounds[0]), min(high, opinions.bounds[1])
    if not 1 <= bins <= _MAX_BINS:
        key = "opinions.values" if opinions.values else "histogram.bins"
        raise InputError(f"{key}: a histogram cannot have {bins:,} bins; give 1 to {_MAX_BINS:,}")
    if not low < high:
        raise InputError("histogram.low: no opinion lies above it and below high; lower it")
    return low + (high - low) * np.arange(bins + 1) / bins


@measure
def active_links(model: Model, state: State) -> float:
    """The share of the links whose two ends disagree, or 0 if there is no link.

    Continuous opinions disagree if they are further apart than the resolution.
    """
    opinions, links = model.parts.opinions, _links(model, state)
    if links is None:
        return _share_of_unlike_pairs(model, state)
    ends = state.opinion.take(links.T, axis=0)
    disagree = opinions.distance(*ends) > (0 if opinions.values else resolution_of(model))
    return np.count_nonzero(disagree) / max(1, len(links))


@measure
def n_components(model: Model, state: State) -> float:
    """The number of connected components of the network, agents without a link included."""
    from opdyn._measures.membership import by_links

    links = _links(model, state)
    return 1 if links is None else int(by_links(len(state), links).max()) + 1


@measure
def n_clusters(model: Model, state: State) -> float:
    """The number of clusters, lone agents included."""
    return len(find_clusters(model, state).size)


@measure
def major_clusters(model: Model, state: State, share: float = 0.1) -> float:
    """The number of clusters that hold more than this share of the agents."""
    return int((find_clusters(model, state).share > share).sum())


@measure
def largest_share(model: Model, state: State) -> float:
    """The share of the agents in the largest cluster."""
    return float(find_clusters(model, state).share.max())


@measure
def effective_clusters(model: Model, state: State) -> float:
    """One over the sum of the clusters' squared shares."""
    return float(1 / (find_clusters(model, state).share ** 2).sum())


@measure
def entropy(model: Model, state: State) -> float:
    """Shannon's entropy of the clusters' shares, in nats."""
    shares = find_clusters(model, state).share
    return float((shares * np.log(1 / shares)).sum())


@measure
def variance(model: Model, state: State) -> float:
    """The variance of opinions. On a circle, 1 minus the length of their mean as unit vectors.

    For vectors it is the sum over their components.
    """
    if model.parts.opinions.wraps:
        lengths = abs(np.exp(2j * np.pi * state.opinion).mean(axis=0))
        return float(np.maximum(0, 1 - lengths).sum())
    return float(state.opinion.var(axis=0).sum())


@measure
def n_groups(model: Model, state: State) -> float:
    """The number of separate groups of opinion that hold over 10% of the agents.

    Unlike `major_clusters`, it takes agents who agree as one group even if no links join them.
    """
    return int(_opinion_groups(model, state, model.parts.threshold).is_major.sum())


@measure
def three_groups(model: Model, state: State) -> float:
    """1 if three groups hold each other in balance round the circle, else 0.

    They do if agents hear each other across every gap. A user's influence does not say who hears
    whom, so three groups give NaN there.
    """
    groups = _opinion_groups(model, state, _THREE_GROUPS_GAP)
    if not model.parts.opinions.wraps or groups.is_major.sum() != 3:
        return 0.0
    if model.influence:
        return math.nan
    opinions = model.parts.opinions
    if threshold_defines_clusters(model, state):
        opinion = state.opinion
    else:
        opinion = groups.position[groups.is_major]  # strays would fill the gaps
    threshold = model.parts.threshold if state.threshold is None else np.median(state.threshold)
    chains = clusters_by_gaps(model, opinions.to_ticks(opinion), float(threshold))
    return float(np.isnan(chains.position[0]))  # a chain that closes has no position


@measure
def global_order(model: Model, state: State) -> float:
    """The agreement among all agents, from 0 to 1: the length of their mean as unit vectors."""
    return float(abs(_unit_vectors(model, state).mean(axis=0)).mean())


@measure
def local_order(model: Model, state: State) -> float:
    """The agreement within blocks of about 12 agents, from 0 to 1. NaN off the lattice."""
    if not _is_on_lattice(model, state):
        return math.nan
    block = block_numbers(state.x, state.y, model.width, model.height)
    components = _unit_vectors(model, state).reshape(len(state), -1).T
    return float(np.mean([abs(block_sums(one, block)).sum() for one in components]) / len(state))


@measure
def winding_x(model: Model, state: State) -> float | np.ndarray:
    """The period along x. NaN while the state is tangled."""
    return _periods(model, state)[0]


@measure
def winding_y(model: Model, state: State) -> float | np.ndarray:
    """The period along y. NaN while the state is tangled."""
    return _periods(model, state)[1]


@measure
def band_width(model: Model, state: State) -> float:
    """The standard deviation of opinions about their sheet, at one place.

    The sheet's slope is taken away, and then each block's mean. The width is NaN off the lattice,
    and unless there is just one sheet.
    """
    verdict = _classify(model, state) if _is_on_lattice(model, state) else Verdict()
    sheets = verdict.groups if verdict.kind == "flat" else verdict.bands
    if sheets != 1 or verdict.period_x is None or verdict.period_y is None:
        return math.nan
    # This harmonic lays the stripes of a fractional period on top of each other.
    layers = math.lcm(verdict.period_x.denominator, verdict.period_y.denominator)
    plane = float(verdict.period_x) * state.x / model.width
    plane += float(verdict.period_y) * state.y / model.height
    level = _unit_vectors(model, state, layers) * np.exp(-2j * np.pi * layers * plane)
    block = block_numbers(state.x, state.y, model.width, model.height)
    angles = np.angle(level * block_sums(level, block)[block].conj())
    freedom = len(block) - len(np.unique(block))
    turn = layers * (2 * np.pi if model.parts.opinions.wraps else np.pi)
    return math.sqrt((angles**2).sum() / freedom) / turn if freedom else math.nan


def _links(model: Model, state: State) -> np.ndarray | None:
    """Return the pairs of linked agents, or None if everyone meets everyone.

    Walkers are linked to their acquaintances, or if the model has none, to those now in reach.
    Walkers who stay put are linked to both.
    """
    space = model.parts.space
    if not isinstance(space, Walkers):
        return space.fixed_links(state)
    if space.acquaintances and not space.stays_put:
        return np.zeros((0, 2), np.int32) if state.links is None else state.links
    pairs = replace(space, mobility=0).fixed_links(state)
    assert pairs is not None
    return Graph.tidy(len(state), pairs).links  # an acquaintance may be in reach too


def _share_of_unlike_pairs(model: Model, state: State) -> float:
    """Return the share of all pairs of agents who disagree, without listing the pairs."""
    from opdyn._measures.membership import as_rows, by_equality

    opinions, n_agents = model.parts.opinions, len(state)
    if opinions.values:
        alike = (np.bincount(by_equality(state.opinion)) ** 2).sum()
    else:
        rows, size = as_rows(state.opinion), 1 if opinions.wraps else None
        tree = scipy.spatial.KDTree(rows % size if size else rows, boxsize=size)
        alike = tree.count_neighbors(tree, resolution_of(model))
    return float(n_agents**2 - alike) / max(1, n_agents * (n_agents - 1))


def _periods(model: Model, state: State) -> np.ndarray:
    """Return the periods along x and along y, each in the shape of an opinion, or else NaN.

    Sheets of vectors can wind in different ways, and these are the periods of the largest.
    """
    from opdyn._measures.windings import read_windings

    if model.parts.is_fixed_point:
        verdict = _classify(model, state)
        return np.array([verdict.period_x, verdict.period_y], float)
    windings, shape = read_windings(model, state), (2, *model.parts.opinions.shape)
    return np.reshape(windings[0], shape) if windings else np.full(shape, np.nan)


def _opinion_groups(model: Model, state: State, widest_gap: float) -> Clusters:
    """Return the clusters of opinion, whatever links there are.

    Where the threshold defines clusters, a gap wider than `widest_gap` separates two of these.
    """
    if not model.parts.is_fixed_point:
        return find_groups(model, state)
    if not threshold_defines_clusters(model, state):
        return find_clusters(model, state)
    return clusters_by_gaps(model, model.parts.opinions.to_ticks(state.opinion), widest_gap)


def _unit_vectors(model: Model, state: State, harmonic: int = 1) -> np.ndarray:
    """Return the opinions as complex numbers of length 1, raised to the power `harmonic`.

    A line is laid along half a circle, so that its ends point opposite ways.
    """
    opinions = model.parts.opinions
    turn = 1 if opinions.wraps else 2
    if not model.parts.is_fixed_point:
        return np.exp(2j * np.pi * harmonic / turn * state.opinion)
    turn *= opinions.scale
    return np.exp(2j * np.pi * harmonic / turn * opinions.to_ticks(state.opinion))


def _is_on_lattice(model: Model, state: State) -> bool:
    """Tell whether the agents have places on a lattice. Under Deffuant's, places play no part."""
    return model.parts.space.is_lattice and state.x is not None


def _classify(model: Model, state: State) -> Verdict:
    """Return the class of a state, importing the classifier at the first call."""
    from opdyn._measures.classifier import classify_state

    return classify_state(model, state)
