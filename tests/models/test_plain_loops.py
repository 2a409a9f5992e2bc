"""Each built-in model against a plain loop, and at its end.

The network is many copies of one small graph, so a single run samples what becomes of each of that
graph's agents. The graph has a hub, a leaf, and an agent with no neighbour.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np
import plain_loops
import pytest

import opdyn

LINKS = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (2, 3), (4, 5)]
SIZE, ROUNDS, THRESHOLD = 7, 2, 0.4
BINARY, TERNARY = [0, 1, 1, 0, 1, 0, 1], [0, 2, 1, 0, 2, 1, 2]
LINE, REAL = [0.5, 0.3, 0.62, 0.95, 0.15, 0.7, 0.4], [0.1, -0.3, 0.5, 0.9, -0.6, -0.2, 0.4]
CULTURES = [[0, 0, 0], [0, 1, 1], [0, 0, 1], [1, 1, 1], [2, 0, 2], [2, 1, 2], [1, 0, 2]]
TRAIT = [0.9, 0.5, 0.7, 0.3, 0.8, 0.6, 0.4]


class Case(NamedTuple):
    opinions: list
    parameters: dict = {}  # noqa: RUF012
    settings: dict = {}  # noqa: RUF012
    trait: str | None = None


CASES = {
    "voter": Case(BINARY),
    "q_voter": Case(BINARY, {"q": 3, "independence": 0.15}),
    "majority_vote": Case(BINARY, {"error": 0.2}),
    "majority_rule": Case(BINARY, {"size": 4}),
    "sznajd": Case([0, 1, 1, 0, 1, 1, 0]),
    "ising": Case(BINARY, {"temperature": 1.5}),
    "linear_threshold": Case([0, 1, 0, 0, 0, 1, 0], settings={"threshold": THRESHOLD}),
    "kinetic_exchange": Case(TERNARY, {"negative": 0.2}),
    "naming_game": Case(TERNARY),
    "axelrod": Case(CULTURES, settings={"opinions": {"values": 3, "dimensions": 3}}),
    "adaptive_voter": Case(BINARY, {"rewiring": 0.4}),
    "holme_newman": Case(TERNARY, {"rewiring": 0.4}),
    "adaptive_deffuant": Case(LINE, {"rewiring": 0.4}, {"threshold": THRESHOLD}),
    "algorithmic_bias": Case(LINE, {"gamma": 0.3}, {"threshold": THRESHOLD}),
    "relative_agreement": Case(REAL, {"rate": 0.6}, trait="uncertainty"),
    "activity_driven": Case(
        REAL,
        {"coupling": 2, "controversy": 1.5, "homophily": 2, "contacts": 2}
        | {"reciprocity": 0.3, "dt": 0.2},
        trait="activity",
    ),
}
LASTING_ENDS = [
    *("voter", "majority_rule", "sznajd", "linear_threshold", "naming_game", "axelrod"),
    *("adaptive_voter", "holme_newman"),
]


def copies_of(name, copies):
    """The model, its start and its network."""
    case, graph = CASES[name], nx.empty_graph(SIZE * copies)
    graph.add_edges_from((SIZE * k + i, SIZE * k + j) for k in range(copies) for i, j in LINKS)
    model = opdyn.Model(update={name: case.parameters}, network=graph, **case.settings)
    traits = {case.trait: TRAIT * copies} if case.trait else {}
    return model, opdyn.State(opinion=case.opinions * copies, traits=traits), graph


def observed(opinions, trait, neighbours):
    """A row for each copy, with numbers that describe each of its agents."""
    x = np.reshape(opinions, (len(opinions), -1))
    first = x[:, 0].tolist()
    gaps = [sum(abs(first[i] - first[j]) for j in near) for i, near in enumerate(neighbours)]
    columns = np.column_stack([x, x**2, trait, gaps, list(map(len, neighbours))])
    return columns.reshape(len(x) // SIZE, -1)


def largest_deviation(name, plain_parameters, copies=2000):
    """Between the means of opdyn and of the plain loop, in standard errors."""
    model, start, graph = copies_of(name, copies)
    end, trait = opdyn.run(model, 1, initial=start, rounds=ROUNDS).state, CASES[name].trait
    linked = end.to_networkx()
    ours = observed(
        end.opinion, end.traits[trait] if trait else TRAIT * copies, [linked[i] for i in graph]
    )
    society = plain_loops.Society(graph, start.opinion, TRAIT * copies, THRESHOLD)
    for step in range(ROUNDS * len(graph)):
        in_order = model.schedule == "ordered"
        agent = step % len(graph) if in_order else society.random.randrange(len(graph))
        getattr(plain_loops, name)(society, agent, **plain_parameters)
    plain = observed(society.x, society.u, society.near)
    error = np.sqrt((ours.var(axis=0) + plain.var(axis=0)) / copies)
    return (abs(ours.mean(axis=0) - plain.mean(axis=0)) / (error + 1e-9)).max()


@pytest.mark.parametrize("name", CASES)
def test_a_model_agrees_with_its_plain_loop(name):
    assert largest_deviation(name, CASES[name].parameters) < 4.5


@pytest.mark.parametrize(
    ("name", "wrong"), [("holme_newman", {"rewiring": 0.5}), ("algorithmic_bias", {"gamma": 0.5})]
)
def test_the_comparison_notices_a_wrong_parameter(name, wrong):
    assert largest_deviation(name, wrong) > 4.5


@pytest.mark.parametrize("name", LASTING_ENDS)
def test_a_run_ends_at_the_very_turn_after_which_nothing_changes(name):
    model, start, _ = copies_of(name, 20)
    end = opdyn.run(model, 1, initial=start)
    before, later = (
        opdyn.run(model, 1, initial=start, steps=steps).state
        for steps in (end.steps - 1, 100 * end.steps)
    )
    assert end.stopped_by == "frozen"
    assert before != end.state
    np.testing.assert_array_equal(later.opinion, end.state.opinion)


@pytest.mark.parametrize("name", ["adaptive_deffuant", "algorithmic_bias"])
def test_deffuants_meetings_end_once_the_opinions_have_converged(name):
    model, start, _ = copies_of(name, 5)
    end = opdyn.run(model, 1, initial=start)
    later = opdyn.run(model, 1, initial=start, steps=20 * end.steps).state
    assert end.stopped_by == "frozen"
    np.testing.assert_allclose(later.opinion, end.state.opinion, atol=1e-4)
    assert later.to_networkx().edges == end.state.to_networkx().edges
    assert later.opinion.mean() == pytest.approx(start.opinion.mean())


def test_a_link_stays_if_no_stranger_is_like_minded():
    model = opdyn.Model(update={"holme_newman": {"rewiring": 1}}, network=nx.path_graph(4))
    end = opdyn.advance(model, opdyn.State(opinion=[0, 0, 1, 2]), 200)
    assert sorted(end.to_networkx().edges) == [(0, 1), (1, 2), (2, 3)]


def test_the_only_like_minded_stranger_is_always_found():
    graph = nx.Graph([(0, 1)])
    graph.add_nodes_from(range(2, 50))
    model = opdyn.Model(update={"holme_newman": {"rewiring": 1}}, network=graph)
    start = opdyn.State(opinion=[*range(49), 0])
    for seed in range(20):
        assert list(opdyn.run(model, seed, initial=start).state.to_networkx().edges) == [(0, 49)]


def test_ising_at_zero_temperature_follows_the_field_and_tosses_a_coin_without_one():
    graph = nx.complete_graph(5)
    graph.add_nodes_from(range(5, 405))
    model = opdyn.Model(update={"ising": {"temperature": 0}}, network=graph)
    end = opdyn.run(model, initial=opdyn.State(opinion=[0] + [1] * 404), rounds=20).state.opinion
    assert end[:5].all() and 0.4 < end[5:].mean() < 0.6
