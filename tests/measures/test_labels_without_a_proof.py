"""Labels and clusters follow the opinions where the model's threshold does not define them."""

import networkx as nx
import numpy as np
import pytest

import opdyn

EVERYONE = {"network": "complete", "opinions": "line"}
SPACES = {
    "everyone": {"network": "complete"},
    "a network": {"network": nx.random_regular_graph(4, 200, seed=1)},
    "the lattice": {"width": 40, "height": 5},
}
CLUSTER_MEASURES = ["n_clusters", "major_clusters", "n_groups", "largest_share"]


@opdyn.influence
def own_bound(me, other, delta, bound=0.05):
    if abs(delta) <= bound:
        return delta, 1.0
    return 0.0, 0.0


@opdyn.action
def anchored(me, rng, step, stubbornness=0.8):
    return me.opinion + stubbornness * (me.first_opinion - me.opinion)


def measured(model, state):
    """The label and the cluster measures of a state as it stands."""
    result = opdyn.run(model, initial=state, steps=0, measure=CLUSTER_MEASURES)
    assert opdyn.classify(model, result.state) == result.verdict
    return {"label": result.verdict.label, **result.measures}


def camps(places, agents, spread, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(np.resize(places, agents), spread) % 1


@pytest.mark.parametrize("bound", [0.01, 0.03, 0.05, 0.1, 0.3])
def test_an_influence_with_its_own_bound_has_the_clusters_of_that_threshold(bound):
    start = opdyn.State(opinion=np.random.default_rng(1).random(300))
    options = {"initial": start, "steps": 300, "measure": CLUSTER_MEASURES}
    by_rule = opdyn.run(opdyn.Model(**EVERYONE, influence=own_bound.using(bound=bound)), **options)
    by_threshold = opdyn.run(opdyn.Model(**EVERYONE, threshold=bound), **options)
    assert by_rule.measures["n_clusters"] == len(np.unique(by_rule.state.opinion.round(4)))
    assert (by_rule.verdict, by_rule.measures) == (by_threshold.verdict, by_threshold.measures)


@pytest.mark.parametrize("spread", [0, 0.003, 0.03])
@pytest.mark.parametrize("places", [(0.3, 0.6), (0.2, 0.45, 0.7)])
@pytest.mark.parametrize("opinions", ["line", "circle"])
@pytest.mark.parametrize("space", SPACES)
def test_camps_of_agents_with_their_own_threshold_are_counted(space, opinions, places, spread):
    model = opdyn.Model(**SPACES[space], opinions=opinions)
    state = opdyn.State(opinion=camps(places, 200, spread), threshold=np.full(200, 0.2))
    found = measured(model, state)
    assert found["label"] == f"flat {len(places)}"
    assert found["major_clusters"] == found["n_groups"] == len(places)


@pytest.mark.parametrize("spread", [0, 0.02])
@pytest.mark.parametrize("places", [(0.2, 0.8), (0.4, 0.6)])
def test_one_open_mind_does_not_join_two_camps(places, spread):
    opinion = np.append(camps(places, 100, spread), 0.5)
    state = opdyn.State(opinion=opinion, threshold=np.append(np.full(100, 0.05), 1))
    found = measured(opdyn.Model(**EVERYONE), state)
    assert (found["label"], found["major_clusters"]) == ("flat 2", 2)


@pytest.mark.parametrize("noise", [0.01, 0.05])
@pytest.mark.parametrize("opinions", ["line", "circle"])
def test_noisy_deffuant_has_its_clusters_at_the_peaks(sweep, opinions, noise):
    model = {"interaction": "deffuant", "opinions": opinions, "threshold": 0.2, "noise": noise}
    runs = sweep({"model": model, "runs": 3, "steps": 400_000, "measure": ["major_clusters"]})
    assert (runs["label"] == "flat 2").all()
    assert (runs["major_clusters"] == 2).all()
    for replicate, table in opdyn.clusters(runs).groupby("replicate"):
        opinion = opdyn.final_state(runs.sel(replicate=replicate)).opinion
        grid = np.linspace(0, 1, 201)[:, None]
        density = np.exp(40 * np.cos(2 * np.pi * (opinion - grid))).sum(axis=1)
        maxima = np.flatnonzero((density > np.roll(density, 1)) & (density >= np.roll(density, -1)))
        peaks = np.sort(grid[maxima[np.argsort(density[maxima])[-2:]], 0])
        np.testing.assert_allclose(table["position"][table["share"] > 0.1], peaks, atol=0.02)


@pytest.mark.parametrize("stubbornness", [0.2, 0.8])
@pytest.mark.parametrize("agents", [100, 1000])
def test_the_spread_of_friedkin_and_johnsen_is_no_consensus(agents, stubbornness):
    rule = anchored.using(stubbornness=stubbornness)
    model = opdyn.Model(
        network="small_world", n_agents=agents, opinions="line", threshold=1, actions=[rule]
    )
    result = opdyn.run(model, steps=50, measure=CLUSTER_MEASURES)
    assert np.ptp(result.state.opinion) > 0.25
    assert result.verdict.label == "fragmented"
    assert result.measures["largest_share"] < 0.1


@pytest.mark.parametrize("agents", [60, 1000, 20_000])
@pytest.mark.parametrize("opinions", ["line", "circle"])
def test_chance_makes_no_camps_in_uniform_opinions(opinions, agents):
    model = opdyn.Model(network="complete", opinions=opinions, noise=0.5)
    for seed in range(20):
        state = opdyn.State(opinion=np.random.default_rng(seed).random(agents))
        verdict = opdyn.classify(model, state)
        assert (verdict.label, verdict.groups) == ("fragmented", 0)


@pytest.mark.parametrize("spread", [0, 0.004, 0.03])
@pytest.mark.parametrize("agents", [100, 5000])
def test_one_peak_across_zero_is_one_cluster(agents, spread):
    model = opdyn.Model(network="complete", opinions="circle", noise=0.01)
    for seed in range(10):
        found = measured(model, opdyn.State(opinion=camps([0], agents, spread, seed)))
        assert found["label"] == "flat 1"
        assert found["largest_share"] >= 0.98


def test_a_peak_does_not_swallow_the_background():
    opinion = np.append(np.full(300, 0.4), np.linspace(0, 1, 700))
    found = measured(opdyn.Model(**EVERYONE, noise=0.1), opdyn.State(opinion=opinion))
    assert (found["label"], found["major_clusters"]) == ("fragmented", 1)
    assert 0.3 <= found["largest_share"] <= 0.3 + 0.7 * 0.1  # at most its nearest tenth


@pytest.mark.parametrize(("resolution", "count"), [(0.001, 4), (None, 3), (0.1, 2), (0.7, 1)])
def test_the_resolution_says_which_camps_are_told_apart(resolution, count):
    model = opdyn.Model(**EVERYONE, noise=0.01, resolution=resolution)
    found = measured(model, opdyn.State(opinion=camps([0.2, 0.205, 0.25, 0.8], 200, 0)))
    assert (found["label"], found["n_clusters"]) == (f"flat {count}", count)


@pytest.mark.parametrize(("resolution", "count"), [(0.05, 7), (0.11, 2), (0.2, 2), (0.3, 1)])
def test_a_coarse_resolution_joins_a_row_of_camps(resolution, count):
    model = opdyn.Model(**EVERYONE, noise=0.01, resolution=resolution)
    state = opdyn.State(opinion=camps([0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 0.85], 210, 0.0005))
    assert measured(model, state)["n_clusters"] == count


def test_a_resolution_changes_the_clusters_but_not_a_proven_label():
    model = opdyn.Model(**EVERYONE, threshold=0.3, resolution=0.01)
    found = measured(model, opdyn.State(opinion=camps([0.4, 0.5], 100, 0)))
    assert (found["label"], found["n_clusters"]) == ("flat 1", 2)


@pytest.mark.parametrize(
    "variant",
    [
        {"noise": 0.001, "threshold": 0.15},
        {"population": {"all": {"share": 1, "threshold": 0.15}}},
        {"influence": own_bound.using(bound=0.15)},
    ],
)
def test_thin_sheets_are_read_at_the_distance_within_which_agents_hear(variant):
    model = opdyn.Model(**variant, initial_period="1/3")
    assert opdyn.run(model, steps=0).verdict.label == "period 1/3"


def test_a_sheet_that_zealots_bend_round_the_circle_is_not_flat():
    model = opdyn.Model(population={"zealots": {"share": 0.1, "convergence": 0}})
    x = np.arange(1000) % 100
    state = opdyn.State(x, np.arange(1000) // 100, 0.1 + 0.8 * abs(x - 49.7) / 50)
    assert opdyn.classify(model, state).label == "fragmented"


def test_a_tangle_on_the_lattice_stays_undecided():
    model = opdyn.Model(noise=0.01)
    assert {opdyn.run(model, seed, steps=0).verdict.kind for seed in range(20)} == {"undecided"}


@pytest.mark.parametrize(("own", "in_balance"), [(0.2, 0), (0.45, 1)])
def test_three_groups_are_in_balance_only_if_they_hear_each_other(own, in_balance):
    state = opdyn.State(opinion=camps([0, 0.33, 0.66], 300, 0.01), threshold=np.full(300, own))
    result = opdyn.run(opdyn.Model(), initial=state, steps=0, measure=["three_groups"])
    assert result.measures["three_groups"] == in_balance


def zealots(*opinions):
    return {
        f"at {k}": {"share": 0.05, "convergence": 0, "opinion": o} for k, o in enumerate(opinions)
    }


@pytest.mark.parametrize("network", ["complete", {"kind": "random", "degree": 150}])
@pytest.mark.parametrize(
    ("opinions", "threshold", "label"),
    [
        ((0, 1), 1, "fragmented"),
        ((0.3, 0.7), 0.4, "fragmented"),
        ((1, 1), 1, "flat 1"),  # they agree
        ((0, 1), 0.2, "flat 1"),  # nobody hears them
        ((0.5, 1), 0.2, "flat 1"),  # the followers have joined the only ones whom they hear
    ],
)
def test_followers_between_zealots_who_disagree_are_no_consensus(
    network, opinions, threshold, label
):
    model = opdyn.Model(
        network=network, n_agents=200, threshold=threshold, population=zealots(*opinions)
    )
    state = opdyn.State(opinion=[*np.repeat(opinions, 10), *np.full(180, 0.5)])
    found = measured(model, state)
    assert (found["label"], found["major_clusters"]) == (label, 1)


@pytest.mark.parametrize(("ends", "label"), [((0.04, 0.94), "fragmented"), ((0.5, 0.5), "flat 1")])
def test_a_narrow_peak_between_anchored_agents_is_no_consensus(ends, label):
    model = opdyn.Model(**EVERYONE, threshold=1, actions=[anchored])
    state = opdyn.State(opinion=[*ends, *camps([0.5], 98, 0.01)])
    assert opdyn.classify(model, state).label == label


@pytest.mark.parametrize("noise", [{"noise": 0.1}, {"actions": ["wobble"]}])
@pytest.mark.parametrize(("places", "spread"), [((0.5,), 0.09), ((0.3, 0.45, 0.6), 0.033)])
def test_broad_or_near_peaks_count_where_noise_stirs_everyone(noise, places, spread):
    state = opdyn.State(opinion=camps(places, 3000, spread))
    assert measured(opdyn.Model(**EVERYONE, **noise), state)["major_clusters"] == len(places)


def followers_of_two_leaders(followers):
    """Agents 0 and 1 hear nobody, and all others hear both."""
    graph = nx.empty_graph(2 + followers, nx.DiGraph)
    graph.add_edges_from((2 + k, leader) for k in range(followers) for leader in (0, 1))
    return graph


@pytest.mark.parametrize("threshold", [0.9, 1])
@pytest.mark.parametrize("followers", [1, 8, 100])
def test_leaders_who_disagree_are_no_consensus(followers, threshold):
    graph = followers_of_two_leaders(followers)
    model = opdyn.Model(network=graph, opinions="line", threshold=threshold)
    start = opdyn.State(opinion=[1 - threshold, 1, *np.linspace(0.3, 0.6, followers)])
    result = opdyn.run(model, initial=start, measure=["n_clusters"])
    assert result.verdict.label == ("flat 3" if followers == 1 else "fragmented")
    assert (result.stopped_by, result.measures["n_clusters"]) == ("horizon", 3)


def test_one_leader_or_leaders_who_agree_prove_consensus():
    chain = opdyn.Model(network=nx.path_graph(10, nx.DiGraph), opinions="line", threshold=1)
    agreed = chain.model_copy(update={"network": followers_of_two_leaders(8)})
    start = opdyn.State(opinion=[0.3, 0.3, *np.linspace(0, 1, 8)])
    for model in (chain, agreed):
        result = opdyn.run(model, initial=start, measure=["n_clusters"])
        assert (result.verdict.label, result.stopped_by) == ("flat 1", "proof")
        assert result.measures["n_clusters"] == 1
        assert np.ptp(opdyn.run(model, initial=start, steps=500).state.opinion) < 1e-6


def test_a_directed_network_is_proven_flat_just_when_its_opinions_come_together():
    for seed in range(60):
        graph = nx.gnm_random_graph(8, 11, seed, directed=True)
        model = opdyn.Model(network=graph, opinions="line", threshold=1)
        opinion = np.random.default_rng(seed).random(8)
        hearing = nx.to_numpy_array(graph) + np.eye(8)
        end = np.linalg.matrix_power(hearing / hearing.sum(axis=1)[:, None], 4096) @ opinion
        groups = [list(group) for group in nx.weakly_connected_components(graph)]
        result = opdyn.run(model, initial=opdyn.State(opinion=opinion))
        if all(np.ptp(end[group]) < 1e-6 for group in groups):
            assert (result.verdict.label, result.stopped_by) == (f"flat {len(groups)}", "proof")
        elif any(np.ptp(end[group]) > 0.01 for group in groups):
            assert result.stopped_by == "horizon"
            assert result.verdict.label != "flat 1"


@pytest.mark.parametrize(
    ("space", "label"), [({"opinions": "line", "threshold": 1}, "fragmented"), ({}, "undecided")]
)
def test_noise_that_scatters_walkers_is_no_consensus(space, label):
    assert opdyn.run(opdyn.Model(**space, noise=0.4), steps=200).verdict.label == label


def test_a_sheet_that_trembles_under_weak_noise_is_one_group():
    model = opdyn.Model(width=50, height=5, noise=0.01)
    for seed in range(10):
        result = opdyn.run(model, seed, initial=opdyn.State(opinion=np.full(250, 0.3)), steps=1000)
        assert result.verdict.label == "flat 1"


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("steps", [3, 4, 5])
def test_the_level_stretches_of_a_wound_sheet_are_not_groups(steps, noise):
    """A staircase goes once round the circle, with a part of the lattice too empty to read."""
    random = np.random.default_rng(steps)
    x = random.integers(0, 70, 500)
    opinion = random.normal(x * steps // 70 / steps, 0.01) % 1
    opinion = np.where(random.random(500) < noise, random.random(500), opinion)
    state = opdyn.State(x, random.integers(0, 10, 500), opinion)
    assert opdyn.classify(opdyn.Model(noise=0.01), state).label == "undecided"


def test_strays_all_round_the_torus_do_not_unwind_a_noisy_sheet():
    model = opdyn.Model(width=40, height=4, noise=0.04, initial_period=1)
    live = opdyn.LiveRun(model, seed=0)
    for _ in range(150):
        state = live.advance(2)
        strips = [np.exp(2j * np.pi * state.opinion[state.x // 5 == k]).mean() for k in range(8)]
        assert round(np.angle(np.roll(strips, -1) / strips).sum() / (2 * np.pi)) == 1
        assert opdyn.classify(model, state).label in ("period 1", "undecided")


@pytest.mark.parametrize(("own", "label"), [(0.45, "flat 1"), (0.05, "flat 2")])
def test_near_humps_of_walkers_who_hear_each_other_are_one_group(own, label):
    model = opdyn.Model(width=40, height=5, opinions="line", noise=0.01)
    state = opdyn.State(opinion=camps([0.4, 0.5], 200, 0.008), threshold=np.full(200, own))
    assert measured(model, state)["label"] == label


def test_a_spike_in_a_small_noisy_sheet_does_not_split_it():
    model = opdyn.Model(width=30, height=3, threshold=0.45, noise=0.01)
    result = opdyn.run(model, seed=45, steps=150)
    opinion = result.state.opinion
    assert (abs(opinion - np.median(opinion)) < 0.15).mean() > 0.9
    assert result.verdict.label == "flat 1"
