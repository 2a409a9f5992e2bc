"""Known ends of Hegselmann and Krause's model, the proof on networks, and the time to converge."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import difference, pull_by_matrix

import opdyn
from opdyn._model.point import Point
from opdyn._simulation.stopping import audit_run


def frozen(opinions, threshold):
    model = opdyn.Model(network="complete", opinions="line", threshold=threshold)
    result = opdyn.run(
        model, initial=opdyn.State(opinion=opinions), until="converged", tolerance=1e-8
    )
    return result.steps, np.unique(result.state.opinion.round(6), return_counts=True)[1].tolist()


@pytest.mark.parametrize(("agents", "steps"), [(60, 51), (64, 55), (120, 101)])
def test_agents_exactly_the_threshold_apart_freeze_in_threes(agents, steps):
    """Hegarty and Wedin's abstract (arXiv:1406.0819) gives the sizes, and 5n/6 + O(1) steps."""
    side = [3] * (agents // 6)
    middle = [agents % 6] * (agents % 6 > 0)
    assert frozen(np.arange(agents) * 0.008, 0.008) == (steps, side + middle + side)


def test_the_evenly_spaced_runs_quoted_from_hegselmann_and_krause():
    assert frozen(np.linspace(0, 1, 50), 0.2) == (7, [25, 25])
    assert frozen(np.linspace(0, 1, 100), 0.25) == (9, [100])


def final_groups(model, opinion, graph):
    """Their sizes and widths if they are final, by brute force, or else None."""
    apart = abs(difference(model, opinion[None, :], opinion[:, None])).round(12)
    heard = nx.Graph(link for link in graph.edges if apart[link] <= model.threshold)
    heard.add_nodes_from(graph)
    groups = [sorted(group) for group in nx.connected_components(heard)]
    offsets = [difference(model, opinion[group], opinion[group[0]]) for group in groups]
    if max(np.ptp(own) for own in offsets).round(12) > model.threshold:
        return None
    ranges = [
        opinion[g[0]] + np.linspace(o.min(), o.max(), 65)
        for g, o in zip(groups, offsets, strict=True)
    ]
    for a, b in itertools.combinations(range(len(groups)), 2):
        nearest = abs(difference(model, ranges[a][:, None], ranges[b])).min().round(12)
        if nearest <= model.threshold and nx.cut_size(graph.to_undirected(), groups[a], groups[b]):
            return None
    return [len(group) for group in groups], max(np.ptp(own) for own in offsets)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.sampled_from(["line", "circle"]), st.integers(2, 9))
def test_the_proof_on_a_network_is_the_stated_one(seed, opinions, agents):
    random = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(agents, agents - 1, seed)
    model = opdyn.Model(network=graph, opinions=opinions, threshold=3 / 16)
    opinion = random.integers(0, 16, agents) / 16
    verdict, groups = (
        opdyn.classify(model, opdyn.State(opinion=opinion)),
        final_groups(model, opinion, graph),
    )
    assert verdict.label == (f"flat {len(groups[0])}" if groups else "undecided")


def test_neighbours_out_of_reach_are_not_final_while_their_groups_may_bring_them_near():
    model = opdyn.Model(network=nx.path_graph(3), opinions="line", threshold=0.3)
    start = opdyn.State(opinion=[0.38, 0.1, 0.5])  # agent 0 will draw agent 1 into the reach of 2
    assert opdyn.classify(model, start).label == "undecided"
    assert opdyn.run(model, initial=start).verdict.label == "flat 1"
    strangers = opdyn.Model(network=nx.empty_graph(3))
    assert opdyn.classify(strangers, opdyn.State(opinion=[0.5] * 3)).label == "flat 3"


@pytest.mark.parametrize("schedule", ["synchronous", "pairwise", "pairwise_by_link", "sequential"])
def test_proven_verdicts_on_a_network_hold_when_runs_go_on(schedule):
    model = opdyn.Model(network="scale_free", n_agents=100, threshold=0.2, schedule=schedule)
    runs = [audit_run(Point(model.model_copy(update={"opinions": "line"})), k) for k in range(30)]
    assert all(run.ending == "proof" and run.later == run.verdict for run in runs)


@pytest.mark.parametrize("replicate", range(5))
@pytest.mark.parametrize("network", ["complete", {"kind": "random", "degree": 6}], ids=str)
def test_the_time_to_converge_is_that_of_plain_numpy(network, replicate):
    model = opdyn.Model(
        network=network, n_agents=40, opinions="line", threshold=0.22, convergence=0.6
    )
    start = opdyn.run(model, 0, replicate, steps=0).state
    graph = nx.complete_graph(40) if network == "complete" else start.to_networkx()
    opinion, step = start.opinion, 0
    while not (groups := final_groups(model, opinion, graph)) or groups[1] > 1e-3:
        opinion, step = pull_by_matrix(model, opinion, nx.to_numpy_array(graph))[0], step + 1
    result = opdyn.run(model, 0, replicate, until="converged", tolerance=1e-3)
    assert (result.steps, result.stopped_by) == (step, "converged")


@pytest.mark.parametrize(
    "parameters",
    [
        {"interaction": "deffuant"},
        {"lattice": "rectangle"},
        {"schedule": "sequential"},
        {"acquaintances": {}},
    ],
    ids=str,
)
def test_a_converged_run_is_the_plain_run_at_the_first_such_step(parameters):
    model = opdyn.Model(width=10, height=4, opinions="line", threshold=0.2, **parameters)
    record = {"observables": "variance", "steps": {"from": 0, "to": 50_000, "step": 10}}
    result = opdyn.run(model, until="converged", record=record)
    before, plain = (opdyn.run(model, steps=result.steps + k, record=record) for k in (-1, 0))
    assert result.state == plain.state
    np.testing.assert_array_equal(result.series["variance"], plain.series["variance"])

    def widest(state):
        ordered = np.sort(state.opinion)
        return max(map(np.ptp, np.split(ordered, 1 + np.flatnonzero(np.diff(ordered) > 0.2))))

    assert widest(result.state) <= 1e-4 < widest(before.state)


def test_a_live_run_equals_one_long_run():
    model = opdyn.Model()
    live = opdyn.LiveRun(model, 3, 1)
    assert [live.advance(n) for n in (1, 2, 30)][-1] == opdyn.run(model, 3, 1, steps=33).state


def test_values_print_in_a_few_lines():
    model = opdyn.Model(network="random", actions=["wobble"])
    result = opdyn.run(model, steps=0, measure=["variance"])
    assert [len(repr(value)) < 300 for value in (model, result, result.state)] == [True] * 3


@pytest.mark.parametrize(
    "tiny", [{"convergence": 1e-10}, {"threshold": 5e-324, "interaction": "deffuant"}], ids=str
)
def test_pulls_that_rounding_would_lose_are_refused(tiny):
    with pytest.raises(opdyn.InputError, match=f"{next(iter(tiny))}: .* lost to rounding"):
        opdyn.run(opdyn.Model(**tiny))


def test_a_normal_law_of_huge_width_is_uniform_over_the_range():
    drawn = opdyn.run(opdyn.Model(threshold={"normal": [0.2, 1e308]}), steps=0).state.threshold
    assert np.histogram(drawn, 5, (0, 0.5))[0].min() > 150
