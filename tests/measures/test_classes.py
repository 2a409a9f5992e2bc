from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import opdyn


def sheets(model, period_x=0, period_y=0, bands=1, noise=0, bend=0, stragglers=0, seed=0):
    """A state made by formula, with no help from the simulation."""
    random, agents = np.random.default_rng(seed), model.n_agents
    x, y = random.integers(0, model.width, agents), random.integers(0, model.height, agents)
    layers = Fraction(period_x).denominator * Fraction(period_y).denominator * bands
    opinion = random.integers(0, layers, agents) / layers + random.normal(
        random.random(), noise, agents
    )
    opinion += (
        float(Fraction(period_x)) * x / model.width + float(Fraction(period_y)) * y / model.height
    )
    opinion += bend * np.sin(2 * np.pi * x / model.width)
    stray = random.random(agents) < stragglers
    return opdyn.State(x, y, np.where(stray, random.random(agents), opinion % 1))


FLAWS = {
    "clean": {},
    "noise": {"noise": 0.01},
    "a bend": {"bend": 0.06},
    "stragglers": {"stragglers": 0.01},
    "all three": {"noise": 0.008, "bend": 0.04, "stragglers": 0.005},
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize(
    ("label", "parameters", "shape"),
    [
        ("flat 1", {}, {}),
        ("flat 2", {"threshold": 0.25}, {"bands": 2}),
        ("flat 3", {"threshold": 0.2}, {"bands": 3}),
        ("period 1", {}, {"period_x": 1}),
        ("period 1", {"density": 0.1}, {"period_x": -1}),
        ("period 1", {"width": 10, "height": 100}, {"period_y": -1}),
        ("period 2", {"density": 0.3}, {"period_x": -2}),
        ("period 3", {}, {"period_x": 3}),
        ("period 7", {"width": 1000, "height": 1}, {"period_x": -7}),
        ("period 1/2", {"threshold": 0.25}, {"period_x": "-1/2"}),
        ("period 3/2", {"threshold": 0.25}, {"period_x": "3/2"}),
        ("period 1/3", {"threshold": 0.15}, {"period_x": "1/3"}),
        ("period 2/2", {"threshold": 0.22}, {"period_x": 1, "bands": 2}),
        ("period 1,1", {"width": 50, "height": 50}, {"period_x": 1, "period_y": -1}),
    ],
)
def test_constructed_states_get_their_class_direction_and_sign(label, parameters, shape, flaw):
    model = opdyn.Model(**parameters)
    for seed in range(5):
        verdict = opdyn.classify(model, sheets(model, **shape, **FLAWS[flaw], seed=seed))
        assert verdict.label == label
        assert verdict.period_x == Fraction(shape.get("period_x", 0))
        assert verdict.period_y == Fraction(shape.get("period_y", 0))


def test_a_wide_band_on_a_ring_keeps_its_period():
    model = opdyn.Model(width=1000, height=1, convergence=1e-4)
    assert {
        opdyn.classify(model, sheets(model, 1, noise=0.1, seed=s)).label for s in range(20)
    } == {"period 1"}


@pytest.mark.parametrize(
    "parameters", [{}, {"threshold": 0.15}, {"width": 1000, "height": 1}, {"density": 0.1}]
)
def test_a_random_state_is_undecided(parameters):
    model = opdyn.Model(**parameters)
    assert {opdyn.run(model, seed, steps=0).verdict.kind for seed in range(50)} == {"undecided"}


@pytest.mark.parametrize("apart", [10, 30])
def test_a_state_with_vortices_is_undecided(apart):
    model = opdyn.Model(width=100, height=100)
    state = sheets(model)
    place = state.x + 1j * state.y - (49.5 + 49.5j)
    swirl = np.angle((place - apart / 2) / (place + apart / 2)) / (2 * np.pi)
    assert opdyn.classify(model, opdyn.State(state.x, state.y, swirl % 1)).kind == "undecided"


def test_only_groups_above_a_tenth_are_counted():
    opinion = np.repeat([0.1, 0.4, 0.7], [79, 11, 10])
    state = opdyn.State(np.arange(100), np.zeros(100), opinion)
    assert opdyn.classify(opdyn.Model(threshold=0.2), state).label == "flat 2"


def test_a_group_across_zero_is_one_on_a_circle_and_two_on_a_line():
    state = opdyn.State(np.arange(100), np.zeros(100), [0.02, 0.98] * 50)
    assert opdyn.classify(opdyn.Model(), state).label == "flat 1"
    assert opdyn.classify(opdyn.Model(opinions="line"), state).label == "flat 2"


def test_a_slope_on_a_rectangle_is_no_period():
    model = opdyn.Model(lattice="rectangle")
    assert opdyn.classify(model, sheets(model, 1)).kind == "undecided"


@pytest.mark.parametrize(
    ("places", "threshold", "label"),
    [
        ((0, 0.38, 0.73), 0.49, "undecided"),  # as in Figure 8h
        ((0, 0.38, 0.73), 0.15, "flat 3"),
        ((0, 0.45, 0.62), 0.49, "undecided"),
        ((0, 0.38), 0.49, "flat 1"),  # all within the threshold, so they must meet
        ((0, 0.38), 0.4, "undecided"),
        ((0, 0.38), 0.2, "flat 2"),
    ],
)
def test_level_sheets_are_groups_only_once_they_cannot_hear_each_other(places, threshold, label):
    model = opdyn.Model(width=1000, height=1, threshold=threshold)
    random = np.random.default_rng(0)
    for _ in range(20):
        opinion = (random.choice(places, 1000) + random.uniform(-0.04, 0.04, 1000)) % 1
        state = opdyn.State(np.arange(1000), np.zeros(1000), opinion)
        assert opdyn.classify(model, state).label == label


@pytest.mark.parametrize("space", [{"network": "complete"}, {"network": nx.complete_graph(100)}])
@pytest.mark.parametrize(
    ("sizes", "label", "groups"),
    [
        ([50, *[10] * 5], "flat 1", 1),
        ([49, *[10] * 5, 1], "fragmented", 1),
        ([24, 25, *[10] * 5, 1], "fragmented", 2),
        ([10] * 10, "fragmented", 0),
    ],
)
def test_counted_groups_under_half_of_the_agents_are_fragmented(space, sizes, label, groups):
    state = opdyn.State(opinion=np.repeat(np.arange(len(sizes)) / 10, sizes))
    verdict = opdyn.classify(opdyn.Model(**space, threshold=0.03), state)
    assert (verdict.label, verdict.groups) == (label, groups)


def test_a_fragmented_run_stops_by_proof_and_is_stored_as_such(sweep):
    model = {"network": "complete", "opinions": "line", "threshold": 0.02, "n_agents": 500}
    runs = sweep({"model": model, "runs": 3, "measure": ["n_clusters", "major_clusters"]})
    assert (runs["n_clusters"] > 15).all()
    assert (runs["stopped_by"] == "proof").all()
    assert (runs["label"] == "fragmented").all()
    assert (runs["kind"] == "fragmented").all()
    assert (runs["groups"] == runs["major_clusters"]).all()
