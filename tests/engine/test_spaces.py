"""Each space and schedule against the plain reference."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from helpers import distance, small_worlds
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import pull_by_matrix
from scipy import stats

import opdyn


def on(network, model, **more):
    shared = {name: getattr(model, name) for name in ("opinions", "threshold", "convergence")}
    return opdyn.Model(network=network, **shared, **more)


def random_graph(nodes, seed, kind):
    graph = nx.gnp_random_graph(nodes, (0.05, 0.3, 0.9)[seed % 3], seed, "directed" in kind)
    for k, (_, _, link) in enumerate(graph.edges(data=True) if "weighted" in kind else ()):
        link["weight"] = (0.001, 0.7, 40)[k % 3]
    return graph


@settings(max_examples=40)
@given(small_worlds(), st.integers(0, 99))
@pytest.mark.parametrize("kind", ["plain", "directed", "weighted", "directed weighted"])
def test_a_step_on_a_network_equals_the_reference(kind, world, seed):
    base, state = world
    graph = random_graph(len(state), seed, kind)
    expected, _ = pull_by_matrix(base, state.opinion, nx.to_numpy_array(graph))
    later = opdyn.advance(on(graph, base), state, 1)
    assert distance(base, later.opinion, expected) < 1e-8
    assert later.x is None


@given(small_worlds(), st.integers(1, 30))
def test_everyone_meeting_everyone_has_the_bits_of_one_site_and_of_a_full_graph(world, steps):
    base, state = world
    start, site = (
        opdyn.State(opinion=state.opinion),
        base.model_copy(update={"width": 1, "height": 1}),
    )
    models = site, on("complete", base), on(nx.complete_graph(len(state)), base)
    assert len({opdyn.advance(m, start, steps).opinion.tobytes() for m in models}) == 1


@pytest.mark.parametrize("opinions", ["line", "circle"])
def test_a_large_crowd_stays_in_order_with_noise_and_across_the_wrap(opinions):
    """The noise is the same on both, since a variant shares its base model's streams."""
    shared = {"n_agents": 1500, "opinions": opinions, "threshold": 0.07, "noise": 0.01}
    sorted_way = opdyn.run(opdyn.Model(network="complete", **shared), steps=15).state
    plain_way = opdyn.run(opdyn.Model(radius=55, **shared), steps=15).state
    assert (sorted_way.opinion == plain_way.opinion).all()


KITE = nx.Graph([(0, 1), (0, 2), (0, 3), (1, 2)])
ARROWS = nx.DiGraph([(0, 1, {"weight": 3}), (0, 2, {"weight": 0.5}), (3, 0, {"weight": 1})])
OPINIONS = np.array([0.1, 0.23, 0.41, 0.47])
LINE = {"opinions": "line", "threshold": 1, "convergence": 0.8}


def outcomes(model, meetings, start=None):
    """Takes 600 first steps. Each must be one of `meetings`, as often as its chance says."""
    start = start or opdyn.State(opinion=OPINIONS)
    ends, chances = [], []
    for meets, chance in meetings:
        end = pull_by_matrix(model, OPINIONS, meets)[0]
        same = [k for k, other in enumerate(ends) if np.allclose(end, other)]
        ends, chances = (ends, chances) if same else ([*ends, end], [*chances, 0])
        chances[same[0] if same else -1] += chance
    counts = Counter()
    for seed in range(600):
        errors = abs(np.array(ends) - opdyn.advance(model, start, 1, seed).opinion).max(1)
        assert errors.min() < 1e-8
        counts[errors.argmin()] += 1
    expected = 600 * np.array(chances) / sum(chances)
    assert stats.chisquare([counts[k] for k in range(len(ends))], expected).pvalue > 1e-3


def only(matrix, *pairs):
    kept = np.zeros_like(matrix)
    for pair in pairs:
        kept[pair] = matrix[pair]
    return kept


def meetings_of(matrix, schedule):
    mutual, hears = (matrix == matrix.T).all(), [np.flatnonzero(row) for row in matrix]
    for i, others in enumerate(hears):
        if schedule == "sequential" or (schedule == "pairwise" and not len(others)):
            yield only(matrix, i), 1
        for j in others if schedule != "sequential" else ():
            chance = 1 / len(others) if schedule == "pairwise" else 1
            yield only(matrix, (i, j), *[(j, i)] * int(mutual)), chance


@pytest.mark.parametrize("schedule", ["pairwise", "pairwise_by_link", "sequential"])
@pytest.mark.parametrize("graph", [KITE, ARROWS], ids=["plain", "directed and weighted"])
def test_turns_on_a_network_are_fair_and_equal_the_reference(graph, schedule):
    matrix = nx.to_numpy_array(graph, range(4))
    outcomes(opdyn.Model(network=graph, schedule=schedule, **LINE), meetings_of(matrix, schedule))


@pytest.mark.parametrize("schedule", ["pairwise", "sequential"])
def test_turns_among_everyone_and_among_walkers_do_too(schedule):
    everyone = opdyn.Model(network="complete", schedule=schedule, **LINE)
    outcomes(everyone, meetings_of(1 - np.eye(4), schedule))
    x = np.array([0, 0, 1, 5])
    near = (abs(x[:, None] - x) <= 1) - np.eye(4)
    walkers = opdyn.Model(radius=1, schedule=schedule, **LINE)
    outcomes(walkers, meetings_of(near, schedule), opdyn.State(x, 0 * x, OPINIONS))


def test_walkers_in_turns_keep_meeting_only_those_on_their_site():
    model = opdyn.Model(width=3, height=2, n_agents=9, schedule="sequential", opinions="line")
    run = opdyn.LiveRun(model.model_copy(update={"convergence": 0.01}))
    for before, after in itertools.pairwise(run.advance(1) for _ in range(300)):
        meets = (before.x[:, None] == before.x) & (before.y[:, None] == before.y)
        expected = pull_by_matrix(model, before.opinion, meets)[0] - before.opinion
        (turn,) = np.nonzero((after.opinion != before.opinion) | (after.x != before.x))
        assert len(turn) <= 1
        np.testing.assert_allclose(
            (after.opinion - before.opinion)[turn], expected[turn] / 100, atol=1e-8
        )


def test_deffuant_is_pairwise_on_everyone_and_now_takes_variants():
    old, new = (
        opdyn.Model(interaction="deffuant"),
        opdyn.Model(network="complete", schedule="pairwise", opinions="circle"),
    )
    assert old == new
    assert opdyn.run(old, 1) == opdyn.run(new, 1)
    zealots = {"z": {"share": 0.2, "convergence": 0, "opinion": 0.25}}
    model = on(
        "complete", opdyn.Model(**LINE), n_agents=50, schedule="pairwise", population=zealots
    )
    assert opdyn.run(model).state.opinion == pytest.approx(0.25, abs=1e-6)


def test_in_turns_only_those_who_meet_act():
    model = opdyn.Model(network=KITE, schedule="pairwise", noise=1, threshold=0.01)
    changed = np.flatnonzero(
        opdyn.advance(model, opdyn.State(opinion=OPINIONS), 1).opinion != OPINIONS
    )
    assert KITE.has_edge(*changed)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"network": "random", "radius": 1}, "radius: has no meaning on a network"),
        ({"network": "complete", "mobility": 2}, "mobility: has no meaning"),
        ({"network": "random", "movement": "eight_way"}, "movement: has no meaning"),
        ({"network": "random", "acquaintances": {}}, "acquaintances: has no meaning"),
        ({"network": "random", "density": 2}, "density: has no meaning"),
        ({"network": "random", "interaction": "deffuant"}, "write schedule: pairwise"),
        ({"roam": "random", "width": 5}, "width: belongs to the lattice"),
        ({"schedule": "pairwise_by_link"}, "needs a network"),
        ({"mobility": 0, "movement": "eight_way"}, "no effect at mobility 0"),
        ({"mobility": 0, "width": 300, "height": 300, "radius": 100}, "lower the radius"),
        ({"network": "scalefree"}, "did you mean scale_free?"),
        ({"network": {"kind": "scale_free", "degree": 3}}, "network.degree: must be even"),
        ({"network": {"kind": "random", "mixing": 0.1}}, "network.mixing: has no effect"),
        ({"network": "random", "n_agents": 5}, "network.degree: must be below"),
        ({"network": {"kind": "blocks", "blocks": 500}}, "too small for their links"),
        ({"network": "grid"}, "make no square"),
        ({"network": KITE, "n_agents": 5}, "has 4 nodes"),
        ({"network": 3.5}, "is not a network"),
        ({"network": nx.Graph([(0, 1, {"weight": -1})])}, "negative"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(parameters, message):
    with pytest.raises(opdyn.InputError, match=message):
        opdyn.Model(**parameters)
