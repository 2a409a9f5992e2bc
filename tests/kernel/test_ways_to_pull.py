"""Tallies, seats and groups must give the same bits, since the kernel switches among them."""

from itertools import pairwise

import numba
import numpy as np
import pytest
from helpers import distance
from hypothesis import given, settings
from hypothesis import strategies as st

import opdyn
from opdyn._kernel.seats import pull_seated
from opdyn._kernel.sites import make_scratch
from opdyn._kernel.sorting import pull_sorted
from opdyn._kernel.tallies import can_tally, pull_tallied
from opdyn._parts import reference
from opdyn._parts.world import to_crowd, to_world
from opdyn._run.frames import frames
from opdyn._spec.point import Point

TALLIES, SEATS, GROUPS = range(3)
TICK = 2.0**-30


@numba.njit
def _pull(way, crowd, world, scratch):
    left = len(crowd.site)
    if way == TALLIES and can_tally(crowd, world):
        left = pull_tallied(crowd, world, scratch.tallies, scratch.leftovers)
    elif way == SEATS:
        left = pull_seated(crowd, world, scratch.seating, scratch.leftovers)
    pull_sorted(crowd, world, scratch.leftovers.listed[:left], scratch.sort)
    return left


def left_by_tallies(sites, **parameters):
    """Given each site's opinions, checks all three ways against each other and the reference."""
    model = opdyn.Model(width=len(sites), height=1, **parameters)
    x = np.repeat(np.arange(len(sites)), list(map(len, sites)))
    state = opdyn.State(x, 0 * x, np.concatenate(sites))
    crowds = [to_crowd(model, state) for _ in range(3)]
    left = [
        _pull(way, crowd, to_world(model), make_scratch(len(x), model.sites))
        for way, crowd in enumerate(crowds)
    ]
    assert len({crowd.ticks.tobytes() for crowd in crowds}) == 1
    pulled = crowds[TALLIES].ticks / to_world(model).scale
    assert distance(model, pulled, reference.pull_opinions(model, state)) < 1e-8
    return left[TALLIES]


@settings(max_examples=200)
@given(
    seed=st.integers(0, 10_000),
    most=st.sampled_from([3, 10, 15, 20]),
    spread=st.sampled_from([0.01, 0.12, 0.3, 1]),
    threshold=st.sampled_from([0.2, 0.25, 0.49]),
    convergence=st.sampled_from([1, 0.7, 1e-4]),
)
def test_the_three_ways_agree(seed, most, spread, threshold, convergence):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, most + 1, 12)
    sites = [(random.random() + spread * random.random(size)) % 1 for size in sizes]
    left_by_tallies(sites, threshold=threshold, convergence=convergence)


@pytest.mark.parametrize("sector", range(8))
def test_tallies_hold_nine_agents_at_the_far_ends_of_two_sectors(sector):
    low, high = sector / 8, ((sector + 2) / 8 - TICK) % 1
    assert left_by_tallies([[low] + [high] * 8, [high] + [low] * 8], threshold=0.25) == 0
    assert left_by_tallies([[low] + [high] * 9, [low]], threshold=0.25) == 10
    assert left_by_tallies([[low, (high + TICK) % 1], [low]]) == 2


@pytest.mark.parametrize("agents", [16, 17, 32, 33, 256, 273])
@pytest.mark.parametrize("low", [0.01, 0.9])
def test_a_counter_that_overflows_is_noticed(agents, low):
    assert left_by_tallies([np.linspace(low, low + 0.05, agents), [0.5, 0.55]]) == agents + 2


def test_tallies_serve_a_line_too():
    assert left_by_tallies([[0, 0.2, 0.5], [0.9, 1], [0, 1]], opinions="line", threshold=0.6) == 2


def test_steps_on_a_smooth_sheet_equal_the_reference():
    model = opdyn.Model(width=30, height=6, density=1.5, convergence=0.8, initial_period=1)
    states = [state for _, state in frames(Point(model), 0, range(40, 45))]
    for state, later in pairwise(states):
        assert distance(model, later.opinion, reference.pull_opinions(model, state)) < 1e-8


@pytest.mark.parametrize("agents", [5, 6, 8, 9, 16, 17])
@pytest.mark.parametrize("threshold", [1 / 8, 1 / 4, 31 / 64])
def test_sums_at_the_edge_of_reach_do_not_overflow(agents, threshold):
    sites = [[0] + [threshold] * (agents - 1), [threshold] + [0] * (agents - 1)]
    left_by_tallies(sites, threshold=threshold)
