"""The built-in measures: numbers that describe a state, written as users write theirs.

The first line of a measure's docstring becomes the meaning of its variable in a dataset, so it is
a noun phrase. Reading a sweep file imports this module, so the classifier and Numba are imported
only when a measure needs them.
"""

import math

import numpy as np

from opdyn._measures.blocks import block_numbers, block_sums
from opdyn._measures.clusters import (
    Clusters,
    clusters_by_gaps,
    find_clusters,
    threshold_defines_clusters,
)
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._model.verdict import Verdict
from opdyn._rules.rule import measure

_THREE_GROUPS_GAP = 0.1  # the least distance between two of the three groups of Figure 8h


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
    """The variance of opinions. On a circle, 1 minus the length of their mean as unit vectors."""
    if model.parts.opinions.wraps:
        return max(0.0, 1 - float(abs(np.exp(2j * np.pi * state.opinion).mean())))
    return float(state.opinion.var())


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
    return float(abs(_unit_vectors(model, state).mean()))


@measure
def local_order(model: Model, state: State) -> float:
    """The agreement within blocks of about 12 agents, from 0 to 1. NaN off the lattice."""
    if not _is_on_lattice(model, state):
        return math.nan
    block = block_numbers(state.x, state.y, model.width, model.height)
    return float(abs(block_sums(_unit_vectors(model, state), block)).sum() / len(state))


@measure
def winding_x(model: Model, state: State) -> float:
    """The period along x. NaN while the state is tangled."""
    period = _classify(model, state).period_x
    return math.nan if period is None else float(period)


@measure
def winding_y(model: Model, state: State) -> float:
    """The period along y. NaN while the state is tangled."""
    period = _classify(model, state).period_y
    return math.nan if period is None else float(period)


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


def _opinion_groups(model: Model, state: State, widest_gap: float) -> Clusters:
    """Return the clusters of opinion, whatever links there are.

    Where the threshold defines clusters, a gap wider than `widest_gap` separates two of these.
    """
    if not threshold_defines_clusters(model, state):
        return find_clusters(model, state)
    return clusters_by_gaps(model, model.parts.opinions.to_ticks(state.opinion), widest_gap)


def _unit_vectors(model: Model, state: State, harmonic: int = 1) -> np.ndarray:
    """Return the opinions as complex numbers of length 1, raised to the power `harmonic`.

    A line is laid along half a circle, so that its ends point opposite ways.
    """
    opinions = model.parts.opinions
    turn = opinions.scale * (1 if opinions.wraps else 2)
    return np.exp(2j * np.pi * harmonic / turn * opinions.to_ticks(state.opinion))


def _is_on_lattice(model: Model, state: State) -> bool:
    """Tell whether the agents have places on a lattice. Under Deffuant's, places play no part."""
    return model.parts.space.is_lattice and state.x is not None


def _classify(model: Model, state: State) -> Verdict:
    """Return the class of a state, importing the classifier at the first call."""
    from opdyn._measures.classifier import classify_state

    return classify_state(model, state)
