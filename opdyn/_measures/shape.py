"""Measures that rest on the classifier."""

import math

import numpy as np

from opdyn._measures.order import arrows, block_sums, blocks
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._model.ticks import DIAL, scale_of, to_reach, to_ticks
from opdyn._model.verdict import Verdict
from opdyn._rules.rule import measure

_DISTINCT = DIAL // 10  # the least gap between two of the three groups


@measure
def n_groups(model: Model, state: State) -> float:
    """groups of over 10% of the agents, more than the threshold apart"""
    return _major_groups(*_ticks_and_reach(model, state))


@measure
def three_groups(model: Model, state: State) -> float:
    """1 if three groups hold each other in balance round the circle, else 0"""
    ticks, reach = _ticks_and_reach(model, state)
    ordered = np.sort(ticks)
    closed = np.diff(ordered, append=ordered[0] + DIAL).max() <= reach
    return float(closed and _major_groups(ordered, _DISTINCT) == 3)


@measure
def winding_x(model: Model, state: State) -> float:
    """period along x; NaN while the state is tangled"""
    period = _verdict(model, state).period_x
    return math.nan if period is None else float(period)


@measure
def winding_y(model: Model, state: State) -> float:
    """period along y; NaN while the state is tangled"""
    period = _verdict(model, state).period_y
    return math.nan if period is None else float(period)


@measure
def band_width(model: Model, state: State) -> float:
    """standard deviation of opinions about their sheet, at one place

    Take away the sheet's slope, then each block's mean. NaN unless there is just one sheet.
    """
    verdict = Verdict() if model.network or model.roam else _verdict(model, state)
    sheets = verdict.bands or verdict.groups
    if sheets != 1 or verdict.period_x is None or verdict.period_y is None:
        return math.nan
    # This harmonic lays the stripes of a fractional period on top of each other.
    layers = math.lcm(verdict.period_x.denominator, verdict.period_y.denominator)
    plane = float(verdict.period_x) * state.x / model.width
    plane += float(verdict.period_y) * state.y / model.height
    level = arrows(model, state, layers) * np.exp(-2j * np.pi * layers * plane)
    block = blocks(model, state)
    angles = np.angle(level * block_sums(level, block)[block].conj())
    freedom = len(block) - len(np.unique(block))
    turn = layers * (2 * np.pi if model.opinions == "circle" else np.pi)
    return math.sqrt((angles**2).sum() / freedom) / turn if freedom else math.nan


def _ticks_and_reach(model: Model, state: State) -> tuple[np.ndarray, int]:
    scale = scale_of(model.opinions)
    return to_ticks(state.opinion, scale), int(to_reach(model._typical_threshold, scale))


def _major_groups(ticks: np.ndarray, reach: int) -> int:
    from opdyn._classify.groups import find_groups

    return find_groups(ticks, reach).major


def _verdict(model: Model, state: State) -> Verdict:
    from opdyn._classify.reading import verdict_of

    return verdict_of(model, state)
