"""Measures and labels of discrete, real and vector opinions, held to plain loops and NetworkX."""

import networkx as nx
import numpy as np
import pytest
import scipy.stats

import opdyn
from opdyn._measures import built_in as measures
from opdyn._measures.clusters import find_clusters
from opdyn._model.point import Record

TORUS = {"kind": "circle", "dimensions": 2}
X, Y = np.arange(2000) % 100, np.arange(2000) // 100 % 10
JITTER = np.random.default_rng(0).normal(0, 0.004, (2000, 2))


@opdyn.update
def idle(me, others, world, rng):
    pass


def under_rule(opinions, network="complete", **keys):
    return opdyn.Model(update=idle, opinions=opinions, network=network, **keys)


def discrete(values, dimensions=None):
    return {"kind": "discrete", "values": values, "dimensions": dimensions}


def sizes_of_components(graph, are_joined):
    joined = nx.subgraph_view(graph, filter_edge=are_joined)
    return sorted(map(len, nx.connected_components(joined)))


def sizes(model, state):
    return sorted(find_clusters(model, state).size)


@pytest.mark.parametrize("shape", [(36,), (36, 2)])
@pytest.mark.parametrize("space", ["complete", "network", "lattice"])
def test_regions_and_links_of_discrete_opinions_agree_with_networkx(space, shape):
    opinions, random = discrete(3, *shape[1:]), np.random.default_rng(1)
    if space == "lattice":
        graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6, periodic=True))
        model = opdyn.Model(update=idle, opinions=opinions, width=6, height=6, mobility=0, radius=1)
        places = np.divmod(np.arange(36), 6)
    else:
        graph = nx.complete_graph(36) if space == "complete" else nx.gnm_random_graph(36, 40, 1)
        model, places = under_rule(opinions, graph if space == "network" else space), ()
    for opinion in random.integers(3, size=(10, *shape)):
        state = opdyn.State(*places, opinion=opinion)
        regions = sizes_of_components(graph, lambda i, j, o=opinion: np.array_equal(o[i], o[j]))
        assert sizes(model, state) == regions
        assert measures.n_clusters(model, state) == len(regions)
        assert measures.largest_share(model, state) == regions[-1] / 36
        assert measures.n_components(model, state) == nx.number_connected_components(graph)
        unlike = [np.any(opinion[i] != opinion[j]) for i, j in graph.edges]
        assert measures.active_links(model, state) == pytest.approx(np.mean(unlike))
        counts = np.unique(opinion, axis=0, return_counts=True)[1]
        assert measures.n_groups(model, state) == (counts > 3.6).sum()


@pytest.mark.parametrize("kind", ["line", "circle", "real"])
@pytest.mark.parametrize("network", ["complete", nx.gnm_random_graph(40, 200, 2)])
def test_vectors_cluster_by_euclidean_distance(kind, network):
    opinions = {"kind": kind, "dimensions": 2}
    model = opdyn.Model(network=network, opinions=opinions, threshold=0.15, n_agents=40)
    graph = nx.complete_graph(40) if network == "complete" else network
    for opinion in np.random.default_rng(2).random((10, 40, 2)):
        gaps = abs(opinion[:, None] - opinion)
        apart = np.hypot(*(np.minimum(gaps, 1 - gaps) if kind == "circle" else gaps).T)
        state = opdyn.State(opinion=opinion)
        assert sizes(model, state) == sizes_of_components(graph, lambda *ij, a=apart: a[ij] <= 0.15)
        coarse = model.model_copy(update={"resolution": 0.3})
        unlike = [apart[pair] > 0.3 for pair in graph.edges]
        assert measures.active_links(coarse, state) == pytest.approx(np.mean(unlike))


def test_a_cluster_of_vectors_has_its_position_across_zero():
    model = opdyn.Model(network="complete", opinions=TORUS, threshold=0.1)
    found = find_clusters(model, opdyn.State(opinion=[[0.99, 0.5], [0.5, 0.2], [0.03, 0.53]]))
    np.testing.assert_allclose(found.position, [[0.01, 0.515], [0.5, 0.2]])
    np.testing.assert_allclose([found.size, found.width], [[2, 1], [0.05, 0]])


def test_walkers_are_linked_to_those_in_reach_or_else_to_their_acquaintances():
    state = opdyn.State([0, 0, 0, 5], [0] * 4, [0.1, 0.1, 0.7, 0.7])
    assert measures.active_links(opdyn.Model(), state) == pytest.approx(2 / 3)
    assert measures.n_components(opdyn.Model(), state) == 2
    model, known = opdyn.Model(acquaintances={"degree": 2}), state._with(links=np.array([[2, 3]]))
    assert (measures.active_links(model, known), measures.n_components(model, known)) == (0, 3)


@pytest.mark.parametrize(
    ("opinions", "opinion", "mean", "spin"),
    [
        (discrete(2), [0, 0, 0, 1], 0.25, -0.5),
        (discrete(3), [0, 1, 2, 2], 1.25, 0.25),
        ("line", [0, 0.2, 0.3, 0.3], 0.2, -0.6),
        ("real", [-7, 1, 1, 1], -1, -1),
        (discrete(2, 2), [[0, 1], [0, 1], [0, 1], [1, 1]], [0.25, 1], [-0.5, 1]),
    ],
)
def test_the_mean_opinion_and_the_mean_spin(opinions, opinion, mean, spin):
    arguments = under_rule(opinions), opdyn.State(opinion=opinion)
    assert measures.mean_opinion(*arguments) == pytest.approx(mean)
    assert measures.magnetization(*arguments) == pytest.approx(spin)
    assert measures.abs_magnetization(*arguments) == pytest.approx(np.abs(spin))


def test_on_a_circle_the_mean_opinion_is_a_direction():
    opinion = np.random.default_rng(3).normal([0.97, 0.4], 0.1, (50, 2)) % 1
    found = measures.mean_opinion(opdyn.Model(opinions=TORUS), opdyn.State(opinion=opinion))
    assert found == pytest.approx(scipy.stats.circmean(opinion, high=1, axis=0))
    assert np.isnan(measures.mean_opinion(opdyn.Model(), opdyn.State(opinion=[0.2, 0.7])))


@pytest.mark.parametrize(
    ("opinions", "opinion", "parameters", "shares"),
    [
        (discrete(4), [0, 2, 2, 2], {}, [1, 0, 3, 0]),
        ("line", [0, 0.3, 0.6, 1], {"bins": 5}, [1, 1, 0, 1, 1]),
        ("real", [-9, -0.1, 0.6, 9], {"bins": 4}, [1, 1, 0, 2]),
        ("real", [-9, -0.1, 0.6, 9], {"bins": 2, "low": 0, "high": 10}, [3, 1]),
    ],
)
def test_a_histogram_holds_every_agent(opinions, opinion, parameters, shares):
    found = measures.histogram(under_rule(opinions), opdyn.State(opinion=opinion), **parameters)
    assert (4 * found).tolist() == shares


EVERY_MEASURE = [name for name, value in vars(measures).items() if isinstance(value, type(idle))]


@pytest.mark.parametrize("dimensions", [None, 1, 3])
@pytest.mark.parametrize("kind", ["circle", "line", "real", "discrete"])
def test_each_measure_gives_numbers_or_is_refused_by_name(kind, dimensions):
    opinions = {"kind": kind, "dimensions": dimensions}
    model = opdyn.Model(update=idle, opinions=opinions, width=20, height=5)
    state = opdyn.State(*np.divmod(np.arange(100), 5), np.ones((100, *filter(None, [dimensions]))))
    refused = set()
    for rule in Record(observables=EVERY_MEASURE, steps=[0]).observables:
        try:
            measures.check_measures([rule], model)
        except opdyn.InputError as error:
            refused.add(str(error).split()[2])
        else:
            assert np.isfinite(rule(model, state)).all(), rule
    for_kind = {
        "circle": {"magnetization", "abs_magnetization"},
        "line": {"winding_x", "winding_y"},
    }.get(kind, {"winding_x", "winding_y", "global_order", "local_order"})
    assert refused == {"band_width", "three_groups", *for_kind}


@pytest.mark.parametrize(
    ("opinions", "opinion", "label"),
    [
        (discrete(2), [1] * 20, "consensus"),
        (discrete(2), [1] * 19 + [0], "majority"),
        (discrete(3), [0] * 10 + [1] * 7 + [2] * 3, "split 3"),
        (discrete(20), [0] * 9 + [*range(1, 12)], "fragmented"),
        (discrete(2, 2), [[0, 1]] * 10 + [[0, 0]] * 10, "split 2"),
        ("circle", [0.999, 0.001] * 10, "consensus"),
        ("line", [0.999, 0.001] * 10, "split 2"),
        ("line", np.linspace(0, 1, 500), "fragmented"),
        ("real", 40 + JITTER[:, 0] / 10, "consensus"),
        ("real", np.tile([-5, 5], 1000) + 100 * JITTER[:, 0], "split 2"),
        (TORUS, JITTER / 10 % 1, "consensus"),
        (TORUS, (JITTER + np.tile([[0, 0], [0, 0.5]], (1000, 1))) % 1, "split 2"),
        (TORUS, np.column_stack([np.arange(500) / 500] * 2), "fragmented"),
        (TORUS, [[k / 500, 0] for k in range(500) if k % 100 < 90], "fragmented"),  # not split 5
        (TORUS, (4 * JITTER + np.tile([[0, 0], [0, 0.5]], (1000, 1))) % 1, "split 2"),
    ],
)
def test_a_label_counts_the_groups_of_opinion(opinions, opinion, label):
    verdict = opdyn.classify(under_rule(opinions), opdyn.State(opinion=opinion))
    assert (verdict.label, verdict.period_x, verdict.period_y) == (label, None, None)


def test_an_update_rule_never_has_a_periodic_label_but_can_measure_its_winding():
    model, state = opdyn.Model(update=idle, opinions="circle"), opdyn.State(X, Y, X / 100)
    assert opdyn.classify(model, state).label == "fragmented"
    assert (measures.winding_x(model, state), measures.winding_y(model, state)) == (1, 0)


def on_torus(first, second):
    opinion = np.column_stack(np.broadcast_arrays(first, second, X)[:2])
    return opdyn.State(X, Y, (opinion + JITTER) % 1)


def read(state, threshold=0.3):
    model = opdyn.Model(opinions=TORUS, threshold=threshold, density=2)
    windings = measures.winding_x(model, state), measures.winding_y(model, state)
    verdict = opdyn.classify(model, state)
    return verdict.label, verdict.bands, np.array(windings).tolist()


@pytest.mark.parametrize(("first", "second"), [(1, 0), (0, -1), (-2, 3)])
def test_each_component_has_its_own_winding(first, second):
    state = on_torus(first * X / 100 + 0.05 * np.sin(np.pi * X / 50), second * X / 100)
    assert read(state) == ("periodic", 1, [[first, second], [0, 0]])


def test_a_winding_along_y_and_a_fractional_one():
    assert read(on_torus(0.3, -Y / 10), 0.49) == ("periodic", 1, [[0, 0], [0, -1]])
    twice_round = X + 100 * (np.arange(2000) >= 1000)
    assert read(on_torus(X / 100, twice_round / 200)) == ("periodic", 1, [[1, 0.5], [0, 0]])


def test_sheets_that_wind_differently_stay_apart_and_the_largest_is_measured():
    is_minor = np.arange(2000) % 7 < 3
    state = on_torus(np.where(is_minor, 0, 2 * X / 100), 0.5 * is_minor)
    assert read(state) == ("periodic", 2, [[2, 0], [0, 0]])


def test_a_level_sheet_does_not_wind_and_a_tangle_has_no_winding():
    assert read(on_torus(0.2, 0.9)) == ("majority", None, [[0, 0], [0, 0]])
    vortices = np.arctan2(np.sin(np.pi * (Y + 0.5) / 5), np.sin(np.pi * X / 50)) / (2 * np.pi)
    for tangled in (
        on_torus(vortices, X / 100),
        on_torus(*np.random.default_rng(4).random((2, 2000))),
    ):
        label, _, windings = read(tangled)
        assert label == "undecided"
        assert np.isnan(windings).all()


def test_the_labels_of_an_update_rule_come_back_from_a_store(sweep):
    model = {"update": "voter", "network": "complete", "n_agents": 40}
    runs = sweep({"model": model, "runs": 2, "steps": 0, "vary": {"opinions.values": [1, 2, 999]}})
    assert runs["label"].values[:, 0].tolist() == ["consensus", "split 2", "fragmented"]
    assert runs["groups"].values[:, 0].tolist() == [1, 2, 0]
    assert runs["period_x"].isnull().all()


@pytest.mark.parametrize(
    ("measure", "complaint"),
    [("winding", "winding_x needs walkers"), ({"histogram": {"bins": 0}}, r"histogram\.bins")],
)
def test_a_measure_that_cannot_apply_is_refused_before_any_run(sweep, store, measure, complaint):
    model = {"network": "complete", "opinions": "real"}
    with pytest.raises(opdyn.InputError, match=complaint):
        sweep({"model": model, "measure": [measure]})
    assert not store.exists()
