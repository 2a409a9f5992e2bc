"""Observables that rest on the classifier."""

import math

import numpy as np

from opdyn._classify.groups import find_groups
from opdyn._classify.reading import read
from opdyn._kernel.crowd import DIAL, Crowd, World
from opdyn._measures.order import arrows, block_sums, blocks, places
from opdyn._spec.model import Model

_DISTINCT = DIAL // 10  # the least gap between two of the three groups


def n_groups(model: Model, crowd: Crowd, world: World) -> float:
    return find_groups(crowd.ticks, world.reach).major


def three_groups(model: Model, crowd: Crowd, world: World) -> float:
    """Figure 8h: three distinct groups, each within reach of the next, all round the circle."""
    ordered = np.sort(crowd.ticks)
    closed = np.diff(ordered, append=ordered[0] + DIAL).max() <= world.reach
    return float(closed and find_groups(ordered, _DISTINCT).major == 3)


def winding_x(model: Model, crowd: Crowd, world: World) -> float:
    period = read(model, crowd, world).verdict.period_x
    return math.nan if period is None else float(period)


def winding_y(model: Model, crowd: Crowd, world: World) -> float:
    period = read(model, crowd, world).verdict.period_y
    return math.nan if period is None else float(period)


def band_width(model: Model, crowd: Crowd, world: World) -> float:
    """Take away the sheet's slope, then each block's mean. NaN unless there is just one sheet."""
    verdict = read(model, crowd, world).verdict
    sheets = verdict.bands or verdict.groups
    if sheets != 1 or verdict.period_x is None or verdict.period_y is None:
        return math.nan
    # This harmonic lays the stripes of a fractional period on top of each other.
    layers = math.lcm(verdict.period_x.denominator, verdict.period_y.denominator)
    x, y = places(crowd)
    plane = float(verdict.period_x) * x / world.width + float(verdict.period_y) * y / world.height
    level = arrows(model, crowd, layers) * np.exp(-2j * np.pi * layers * plane)
    block = blocks(crowd, world)
    angles = np.angle(level * block_sums(level, block)[block].conj())
    freedom = len(block) - len(np.unique(block))
    turn = layers * (2 * np.pi if model.opinions == "circle" else np.pi)
    return math.sqrt((angles**2).sum() / freedom) / turn if freedom else math.nan
