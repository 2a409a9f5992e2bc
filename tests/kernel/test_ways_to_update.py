"""All ways to update shared sites must give the same bits, since the kernel switches among them."""

from itertools import pairwise

import numba
import numpy as np
import pytest
import reference
from helpers import distance
from hypothesis import given, settings
from hypothesis import strategies as st

import opdyn
from opdyn._engine.agents import to_agent_arrays, to_kernel_parameters
from opdyn._kernel.packed_sums import (
    can_use_sectors,
    make_mean_sums,
    update_by_means,
    update_by_sectors,
)
from opdyn._kernel.shared_sites import make_shared_sites, update_small_sites
from opdyn._kernel.sorting import update_any_sites
from opdyn._model.point import Point
from opdyn._simulation.simulation import frames

WAYS = SECTORS, MEANS, SMALL_SITES, SORTING = range(4)
TICK = 2.0**-30


@numba.njit
def _update(way, agents, params, work):
    members = work.everyone
    if way == SECTORS and can_use_sectors(agents, params):
        left = update_by_sectors(agents, params, work.sectors, work.leftovers)
        members = work.leftovers.listed[:left]
    elif way == MEANS:
        left = update_by_means(agents, params, work.means, work.leftovers)
        members = work.leftovers.listed[:left]
    elif way == SMALL_SITES:
        left = update_small_sites(agents, params, work.small_sites, work.leftovers)
        members = work.leftovers.listed[:left]
    update_any_sites(agents, params, members, work.sort, work.sort.prefix)
    return len(members)


def left_by(way, sites, **parameters):
    """Given each site's opinions, checks all ways against each other and the reference."""
    model = opdyn.Model(width=len(sites), height=1, **parameters)
    x = np.repeat(np.arange(len(sites)), list(map(len, sites)))
    state = opdyn.State(x, 0 * x, np.concatenate(sites))
    copies = [to_agent_arrays(model, state) for _ in WAYS]
    work = make_shared_sites(len(x), model.sites)._replace(
        means=make_mean_sums(len(x), model.sites)
    )
    left = [_update(way, copies[way], to_kernel_parameters(model), work) for way in WAYS]
    assert len({agents.ticks.tobytes() for agents in copies}) == 1
    pulled = copies[way].ticks / to_kernel_parameters(model).scale
    expected, _ = reference.pull_by_matrix(model, state.opinion, x[:, None] == x)
    assert distance(model, pulled, expected) < 1e-8
    return left[way]


def left_by_sectors(sites, **parameters):
    return left_by(SECTORS, sites, **parameters)


@settings(max_examples=200)
@given(
    seed=st.integers(0, 10_000),
    most=st.sampled_from([3, 10, 15, 20]),
    spread=st.sampled_from([0.01, 0.12, 0.3, 1]),
    threshold=st.sampled_from([0.2, 0.25, 0.49]),
    convergence=st.sampled_from([1, 0.7, 1e-4]),
)
def test_the_ways_agree(seed, most, spread, threshold, convergence):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, most + 1, 12)
    sites = [(random.random() + spread * random.random(size)) % 1 for size in sizes]
    left_by_sectors(sites, threshold=threshold, convergence=convergence)


@pytest.mark.parametrize("sector", range(8))
def test_sector_sums_hold_nine_agents_at_the_far_ends_of_two_sectors(sector):
    low, high = sector / 8, ((sector + 2) / 8 - TICK) % 1
    assert left_by_sectors([[low] + [high] * 8, [high] + [low] * 8], threshold=0.25) == 0
    assert left_by_sectors([[low] + [high] * 9, [low]], threshold=0.25) == 10
    assert left_by_sectors([[low, (high + TICK) % 1], [low]]) == 2


@pytest.mark.parametrize("agents", [16, 17, 32, 33, 256, 273])
@pytest.mark.parametrize("low", [0.01, 0.9])
def test_a_counter_that_overflows_is_noticed(agents, low):
    assert left_by_sectors([np.linspace(low, low + 0.05, agents), [0.5, 0.55]]) == agents + 2


def test_sector_sums_serve_a_line_too():
    assert left_by_sectors([[0, 0.2, 0.5], [0.9, 1], [0, 1]], opinions="line", threshold=0.6) == 2


def test_steps_on_a_smooth_sheet_equal_the_reference():
    model = opdyn.Model(width=30, height=6, density=1.5, convergence=0.8, initial_period=1)
    states = [state for _, state in frames(Point(model), 0, range(40, 45))]
    for state, later in pairwise(states):
        assert distance(model, later.opinion, reference.pull_opinions(model, state)) < 1e-8


@pytest.mark.parametrize("agents", [5, 6, 8, 9, 16, 17])
@pytest.mark.parametrize("threshold", [1 / 8, 1 / 4, 31 / 64])
def test_sums_at_the_edge_of_reach_do_not_overflow(agents, threshold):
    sites = [[0] + [threshold] * (agents - 1), [threshold] + [0] * (agents - 1)]
    left_by_sectors(sites, threshold=threshold)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10_000),
    agents=st.sampled_from([23, 24, 50, 193, 400]),
    clusters=st.sampled_from([1, 2, 3, 8, 9]),
    spread=st.sampled_from([0, 1, 2, 4, 8]),
    threshold=st.sampled_from([2, 4, 7, 31]),
)
def test_crowds_in_clusters_that_touch_or_just_do_not(seed, agents, clusters, spread, threshold):
    """In sixty-fourths, so that many gaps are exactly the threshold."""
    random = np.random.default_rng(seed)
    centres = random.integers(clusters, size=(2, agents)) * (64 // clusters) + random.integers(64)
    sites = (centres + random.integers(spread + 1, size=(2, agents))) % 64 / 64
    left_by(SORTING, sites, threshold=threshold / 64, convergence=0.7)


def test_means_serve_sites_that_nearly_agree_and_notice_one_too_full_to_count():
    assert left_by(MEANS, [np.linspace(-0.1, 0.1, 50) % 1, [0.1, 0.5, 0.6]]) == 3
    assert left_by(MEANS, [[0.24] * 2046 + [0]]) == 0
    assert left_by(MEANS, [[0.24] * 2047 + [0], [0.5]]) == 2049


def test_a_huge_crowd_on_one_site_has_the_bits_of_everyone_meeting_everyone():
    """To go through all its pairs would take minutes."""
    start = opdyn.State(opinion=np.random.default_rng(0).random(1_000_000))
    on_one_site = opdyn.State(*np.zeros((2, len(start)), int), start.opinion)
    crowded = opdyn.advance(opdyn.Model(width=2, height=2, threshold=0.1), on_one_site, 1)
    complete = opdyn.Model(network="complete", threshold=0.1, opinions="circle")
    everyone = opdyn.advance(complete, start, 1)
    assert (crowded.opinion == everyone.opinion).all()
