from dataclasses import replace

import networkx as nx
import numba
import numpy as np
import pytest
import reference
from helpers import distance, small_worlds
from hypothesis import given
from hypothesis import strategies as st
from reference import within_radius
from scipy import stats

import opdyn
from opdyn._engine.streams import run_streams
from opdyn._kernel.streams import random_word, uniforms
from opdyn._model.identity import stored_parameters
from opdyn._model.model import with_agents

SMALL = {"width": 40, "height": 3}


def changed(model, **parameters):
    fields = {k: v for k, v in stored_parameters(model).items() if k not in ("density", "n_agents")}
    return opdyn.Model(**fields | parameters)


def pulled(model, state, i, near):
    """The next opinion of agent i, by its own d and g."""
    d = model.threshold if state.threshold is None else state.threshold[i]
    g = model.convergence if state.convergence is None else state.convergence[i]
    return reference.pull(model, state, i, near, d, g)


@given(small_worlds(), st.integers(0, 99))
def test_unlike_agents_equal_their_reference(world, seed):
    (model, state), random = world, np.random.default_rng(seed)
    own = random.integers(1, 32, len(state)) / 64, random.choice([0, 0.3, 1], len(state))
    state = replace(state, threshold=own[0], convergence=own[1])
    model = opdyn.Model(**model.model_dump(include={"width", "height", "lattice", "opinions"}))
    expected = [pulled(model, state, i, reference.site_mates(state, i)) for i in range(len(state))]
    assert distance(model, opdyn.advance(model, state, 1).opinion, expected) < 1e-8


@given(small_worlds(), st.integers(1, 8))
def test_a_radius_equals_its_reference(world, reach):
    model, state = changed(world[0], radius=reach), world[1]
    expected = [pulled(model, state, i, within_radius(model, state, i)) for i in range(len(state))]
    assert distance(model, opdyn.advance(model, state, 1).opinion, expected) < 1e-8


@pytest.mark.parametrize("lattice", ["torus", "rectangle"])
@pytest.mark.parametrize("reach", [1, 4, 30])
def test_a_radius_along_long_rows_equals_its_reference(lattice, reach):
    model = opdyn.Model(width=45, height=5, density=2, lattice=lattice, threshold=0.2, radius=reach)
    state = opdyn.run(model, steps=0).state
    expected = [pulled(model, state, i, within_radius(model, state, i)) for i in range(len(state))]
    assert distance(model, opdyn.advance(model, state, 1).opinion, expected) < 1e-8


def test_a_radius_may_hold_more_agents_than_a_lane_can_add_up():
    places = np.zeros((2, 66_000), int)
    state = opdyn.State(*places, np.where(np.arange(66_000) < 10, 0.0, 1.0))
    model = opdyn.Model(width=2, height=1, radius=1, opinions="line", threshold=1)
    assert opdyn.advance(model, state, 1).opinion == pytest.approx(1 - 10 / 66_000, abs=1e-8)


def check_acquaintances(model, state, later):
    graph = state.to_networkx()
    near = [set(within_radius(model, state, i)) | set(graph[i]) for i in graph]
    expected = [pulled(model, state, i, near[i]) for i in graph]
    assert distance(model, later.opinion, expected) < 1e-8

    # On the kernel's own grid of opinions, so that both see the same ties.
    grid = 2**30 if model.opinions == "circle" else 5e8
    shifted = replace(state, opinion=np.rint(later.opinion * grid) % 2**30 / 2**30)
    known, degree = [set(graph[i]) for i in graph], model.acquaintances.degree
    for i in graph:
        apart = [
            abs(reference.difference(model, other, shifted.opinion[i])) for other in shifted.opinion
        ]
        reference.rewire(apart.__getitem__, reference.site_mates(state, i), known, i, degree)
    assert later.links.tolist() == sorted([i, j] for i in graph for j in known[i] if i < j)


@given(small_worlds(), st.integers(0, 4), st.integers(0, 2))
def test_acquaintances_equal_their_reference(world, degree, reach):
    model, state = world
    model = changed(model, acquaintances={"degree": degree}, radius=reach, n_agents=len(state))
    graph = nx.gnm_random_graph(len(state), len(state), seed=degree)
    state = replace(state, links=list(graph.edges))
    check_acquaintances(model, state, opdyn.advance(model, state, 1))


@pytest.mark.parametrize("reach", [0, 1])
@pytest.mark.parametrize(
    "graph", [nx.star_graph(59), nx.gnm_random_graph(60, 480, seed=1)], ids=["star", "dense"]
)
def test_large_circles_equal_the_reference_step_after_step(graph, reach):
    model = opdyn.Model(width=6, height=4, n_agents=60, threshold=0.1, convergence=0.05)
    start = replace(opdyn.run(model, steps=0).state, links=list(graph.edges))
    model = changed(model, acquaintances={"degree": 3}, radius=reach, n_agents=60)
    run = opdyn.LiveRun(model, initial=start)
    for _ in range(20):
        check_acquaintances(model, run.state, run.advance())
    assert len(set(graph.edges) - set(map(tuple, run.state.links.tolist()))) > 30


@numba.njit
def first_word(key):
    return random_word(key, 0)


@given(small_worlds(noise=0.3))
def test_noise_equals_its_reference(world):
    model, state = world
    key = run_streams(with_agents(model, len(state)), 0, 0).key("noise")
    draws = uniforms(np.uint64(first_word(key)), len(state))
    expected = reference.with_noise(model.noise, reference.pull_opinions(model, state), draws)
    assert distance(model, opdyn.advance(model, state, 1, seed=0).opinion, expected) < 1e-8


def test_noise_strikes_at_its_rate_with_uniform_opinions():
    model = opdyn.Model(width=200, height=100, noise=0.1, initial_period=0)
    opinions = opdyn.run(model, steps=1).state.opinion
    fresh = opinions[opinions != 0]
    assert stats.binomtest(len(fresh), model.n_agents, 0.1).pvalue > 1e-3
    assert stats.kstest(fresh, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "neutral",
    [
        {"radius": 0},
        {"noise": 0},
        {"threshold": {"uniform": [0.49, 0.49]}},
        {"population": {"zealots": {"share": 0, "convergence": 0}}},
        {"population": {"alike": {"share": 0.5, "convergence": 1}}},
        {"acquaintances": {"degree": 0}},
    ],
)
def test_a_neutral_variant_is_the_base_model(neutral):
    base, variant = (opdyn.run(opdyn.Model(**SMALL, **extra), 1) for extra in ({}, neutral))
    assert (variant.verdict, variant.steps) == (base.verdict, base.steps)
    assert (variant.state.opinion == base.state.opinion).all()


def test_zealots_keep_their_opinion_and_win_the_rest_over():
    zealots = {"share": 0.1, "convergence": 0, "opinion": 0.25}
    model = opdyn.Model(**SMALL, opinions="line", threshold=1, population={"zealots": zealots})
    state = opdyn.run(model).state
    assert (state.convergence == 0).sum() == 12
    assert state.opinion == pytest.approx(0.25, abs=1e-6)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ({"uniform": [0.1, 0.3]}, stats.uniform(0.1, 0.2)),
        ({"normal": [0.4, 0.1]}, stats.truncnorm(-4, 1, 0.4, 0.1)),
    ],
)
def test_thresholds_follow_their_distribution(law, expected):
    drawn = opdyn.run(opdyn.Model(threshold=law), steps=0).state.threshold
    assert stats.kstest(drawn, expected.cdf).pvalue > 1e-3


def network(steps, **settings):
    state = opdyn.run(opdyn.Model(acquaintances=settings, threshold=0.1), steps=steps).state
    return nx.Graph(state.links.tolist()), state.opinion


def test_a_small_world_is_clustered_and_a_random_network_is_not():
    assert nx.average_clustering(network(0, start="small_world")[0]) > 0.3
    assert nx.average_clustering(network(0, start="random")[0]) < 0.02


@pytest.mark.parametrize("start", ["empty", "random"])
def test_a_network_keeps_its_mean_degree_and_links_the_like_minded(start):
    graph, opinion = network(200, start=start)
    assert graph.number_of_edges() == 2000
    assert np.median([abs(opinion[i] - opinion[j]) for i, j in graph.edges]) < 0.01


@pytest.mark.parametrize(
    "variant",
    [{"noise": 1e-3}, {"convergence": {"uniform": [0, 1]}}, {"radius": 1, "initial_period": 1}],
)
def test_a_variant_without_a_sound_rule_says_that_it_stopped_at_a_horizon(variant):
    assert opdyn.run(opdyn.Model(**SMALL, **variant)).stopped_by == "horizon"
