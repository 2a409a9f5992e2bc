import networkx as nx
import numpy as np
import pytest
import scipy.stats

import opdyn
from opdyn._measures import built_in as measures
from opdyn._measures.clusters import find_clusters


def state_of(opinion):
    return opdyn.State(np.zeros(len(opinion)), np.zeros(len(opinion)), opinion)


def linked(model, state, links):
    if links is None:
        return model
    graph = nx.empty_graph(len(state))
    graph.add_edges_from(links.tolist())
    return opdyn.Model(network=graph, opinions=model.opinions, threshold=model.threshold)


def plain_clusters(model, state, links=None):
    """Every pair is compared, and NetworkX finds the components."""
    apart = abs(state.opinion[:, None] - state.opinion)
    if model.opinions == "circle":
        apart = np.minimum(apart, 1 - apart)
    graph = nx.from_numpy_array(apart <= model.threshold)
    if links is not None:
        linked = nx.Graph(links.tolist())
        graph.remove_edges_from([pair for pair in graph.edges if not linked.has_edge(*pair)])
    return [state.opinion[list(members)] for members in nx.connected_components(graph)]


def plain_description(model, opinions):
    """Each member in turn is tried as the lowest."""
    if model.opinions == "line":
        return len(opinions), np.ptp(opinions), opinions.mean()
    above = (opinions - opinions[:, None]) % 1
    lowest = above.max(axis=1).argmin()
    return len(opinions), above[lowest].max(), (opinions[lowest] + above[lowest].mean()) % 1


@pytest.mark.parametrize("opinions", ["line", "circle"])
@pytest.mark.parametrize("kind", ["mixing", "linked"])
def test_clusters_are_the_components_of_who_hears_whom(opinions, kind):
    random = np.random.default_rng(1)
    for _ in range(60):
        agents = random.integers(1, 25)
        model = opdyn.Model(opinions=opinions, threshold=int(random.integers(1, 7)) / 64)
        state = state_of(random.integers(0, 65, agents) / 64)  # many exact ties
        links = random.integers(0, agents, (4 * agents, 2)) if kind == "linked" else None
        found = find_clusters(linked(model, state, links), state)
        plain = [plain_description(model, one) for one in plain_clusters(model, state, links)]
        assert sorted(zip(found.size, found.width.round(7), strict=True)) == sorted(
            (size, round(width, 7)) for size, width, _ in plain
        )
        narrow = [mean for _, width, mean in plain if width < 0.5]  # wider ones can open two ways
        np.testing.assert_allclose(found.position[found.width < 0.5], sorted(narrow), atol=1e-8)


@pytest.mark.parametrize("opinions", ["line", "circle"])
def test_the_proof_counts_the_major_clusters(opinions):
    random, model = np.random.default_rng(3), opdyn.Model(opinions=opinions, threshold=0.05)
    for _ in range(100):
        centres = random.choice(10, random.integers(1, 11), replace=False) / 10
        state = state_of((random.choice(centres, 30) + random.uniform(-0.02, 0.02, 30)) % 1)
        assert opdyn.classify(model, state).groups == measures.major_clusters(model, state)


@pytest.mark.parametrize("opinions", ["line", "circle"])
@pytest.mark.parametrize("resolution", [1e-12, 0.003, 0.05, 1])
def test_clusters_of_any_opinions_hold_each_agent_once_in_any_order(opinions, resolution):
    random, model = np.random.default_rng(4), opdyn.Model(opinions=opinions)
    for _ in range(100):
        agents, centres = int(400 ** random.random()), random.random(random.integers(1, 9))
        opinion = random.normal(random.choice(centres, agents), 0.3 * random.random() ** 6) % 1
        opinion = opinion.round(random.choice([1, 2, 9]))
        found = find_clusters(model, state_of(opinion), resolution)
        assert (found.size.sum(), found.size.min() > 0) == (agents, True)
        assert (np.diff(found.position) > 0).all()
        assert found.width.sum() <= 1
        np.testing.assert_equal(found, find_clusters(model, state_of(opinion[::-1]), resolution))


@pytest.mark.parametrize("resolution", [0, -0.1, 2, float("nan"), "fine", True])
def test_a_resolution_must_be_a_distance(resolution):
    with pytest.raises(opdyn.InputError, match=r"resolution: .* above 0 and at most 1"):
        find_clusters(opdyn.Model(), state_of([0.5]), resolution)


@pytest.mark.parametrize("links", [None, np.array([[0, 1]])])
def test_agents_are_joined_just_when_the_kernel_lets_them_hear(links):
    model = opdyn.Model(width=1, height=1, opinions="line", threshold=0.3)
    for other, joined in ((0.4, True), (0.4 + 4e-9, False)):  # in floats, 0.4 - 0.1 > 0.3
        state = state_of([0.1, other])
        assert (opdyn.advance(model, state, 1).opinion[0] > 0.2) == joined
        assert len(find_clusters(linked(model, state, links), state).size) == 2 - joined


def test_a_cluster_across_zero_is_one_and_a_ring_has_no_position():
    model = opdyn.Model(threshold=0.1)
    found = find_clusters(model, state_of([0.98, 0.5, 0.04]))
    np.testing.assert_allclose(found, [[0.01, 0.5], [2, 1], [0.06, 0]], atol=1e-8)
    assert np.isnan(find_clusters(model, state_of(np.arange(20) / 20)).position).all()


def test_without_a_link_everyone_is_alone():
    model = opdyn.Model(network=nx.empty_graph(3))
    assert list(find_clusters(model, state_of([0.5] * 3)).size) == [1] * 3


@pytest.mark.parametrize("opinions", ["line", "circle"])
def test_the_measures_agree_with_plain_numpy(opinions):
    model = opdyn.Model(opinions=opinions, threshold=0.03)
    for opinion in np.random.default_rng(2).random((10, 40)):
        state = state_of(opinion)
        sizes = np.array([len(one) for one in plain_clusters(model, state)])
        spread = scipy.stats.circvar(opinion, high=1) if opinions == "circle" else np.var(opinion)
        expected = {
            "n_clusters": len(sizes),
            "major_clusters": (sizes > 4).sum(),
            "largest_share": sizes.max() / 40,
            "effective_clusters": 40**2 / (sizes @ sizes),
            "entropy": scipy.stats.entropy(sizes),
            "variance": spread,
        }
        found = {name: getattr(measures, name)(model, state) for name in expected}
        assert found == pytest.approx(expected)
        assert measures.major_clusters(model, state, share=0.05) == (sizes > 2).sum()


def test_the_table_has_every_cluster_of_every_finished_run(sweep):
    spec = {"model": {"width": 1, "height": 1, "opinions": "line", "threshold": 0.1}, "runs": 3}
    sweep(spec | {"vary": {"n_agents": [20]}})
    runs = sweep(spec | {"vary": {"n_agents": [30]}, "runs": 2})  # so one run is missing
    table = opdyn.clusters(runs.transpose("replicate", ...))
    assert table["run"].nunique() == 5
    assert (table["lattice_width"] == 1).all()
    for (agents, replicate), rows in table.groupby(["n_agents", "replicate"]):
        run = runs.sel(n_agents=agents, replicate=replicate)
        plain = sorted(
            plain_clusters(opdyn.Model(**spec["model"]), opdyn.final_state(run)), key=min
        )
        expected = [(one.mean(), len(one), len(one) / agents, np.ptp(one)) for one in plain]
        np.testing.assert_allclose(
            rows[["position", "size", "share", "width"]], expected, atol=1e-8
        )
        assert set(rows["run"]) == {run["run"].item()}
        assert len(opdyn.clusters(run)) == len(rows)
    assert opdyn.clusters(runs.sel(n_agents=30, replicate=2)).empty
