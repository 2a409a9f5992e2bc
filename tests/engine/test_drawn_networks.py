"""Drawn networks against NetworkX's, and the user's own through a store."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse, stats

import opdyn

N = 400


def ours(replicate=0, nodes=N, **network):
    return opdyn.run(
        opdyn.Model(network=network, n_agents=nodes), 0, replicate, steps=0
    ).state.to_networkx()


def two_blocks(seed):
    inside, between = 0.8 * 8 / (N / 2 - 1), 0.2 * 8 / (N / 2)
    return nx.stochastic_block_model(
        [N // 2] * 2, [[inside, between], [between, inside]], seed=seed
    )


@pytest.mark.parametrize(
    ("network", "theirs"),
    [
        ({"kind": "random"}, lambda seed: nx.gnm_random_graph(N, 4 * N, seed)),
        (
            {"kind": "small_world", "shortcuts": 0.2},
            lambda seed: nx.watts_strogatz_graph(N, 8, 0.2, seed),
        ),
        ({"kind": "scale_free"}, lambda seed: nx.barabasi_albert_graph(N, 4, seed)),
        ({"kind": "blocks", "mixing": 0.2}, two_blocks),
    ],
    ids=["random", "small_world", "scale_free", "blocks"],
)
def test_degrees_and_clustering_agree_with_networkx(network, theirs):
    samples = [ours(k, degree=8, **network) for k in range(12)], [theirs(k) for k in range(12)]
    degrees = ([degree for graph in graphs for _, degree in graph.degree] for graphs in samples)
    assert stats.ks_2samp(*degrees).pvalue > 1e-3
    for summary in (nx.average_clustering, lambda graph: np.std([d for _, d in graph.degree])):
        assert stats.ttest_ind(*(list(map(summary, graphs)) for graphs in samples)).pvalue > 1e-3


def test_blocks_have_just_the_share_of_links_between_them_that_is_asked_for():
    graph = ours(kind="blocks", blocks=4, mixing=0.15)
    assert graph.number_of_edges() == 2000
    assert sum(one // 100 != other // 100 for one, other in graph.edges) == 300


@pytest.mark.parametrize("periodic", [True, False])
def test_a_grid_is_networkxs(periodic):
    def links(graph):
        return {frozenset(y * 5 + x for x, y in link) for link in graph.edges}

    size = {"kind": "grid", "width": 5, "height": 4, "periodic": periodic, "nodes": 20}
    line = nx.cycle_graph if periodic else nx.path_graph
    assert set(map(frozenset, ours(**size).edges)) == links(nx.grid_2d_graph(5, 4, periodic))
    assert set(map(frozenset, ours(**size, degree=8).edges)) == links(
        nx.strong_product(line(5), line(4))
    )


def test_a_network_is_drawn_afresh_unless_it_is_fixed():
    assert ours(0, kind="random").edges != ours(1, kind="random").edges
    assert ours(0, kind="random", draw=3).edges == ours(1, kind="random", draw=3).edges


def test_kinds_and_their_parameters_vary_and_come_back(sweep):
    spec = {"runs": 2, "model": {"n_agents": 60, "network": "random"}, "measure": "n_clusters"}
    spec["vary"] = {"network.kind": ["random", "small_world"], "network.degree": [2, 4]}
    sweep(spec)
    run = sweep(spec, runs=3).sel(
        {"network.kind": "small_world", "network.degree": 2, "replicate": 2}
    )
    model = opdyn.Model(n_agents=60, network={"kind": "small_world", "degree": 2})
    alone = opdyn.run(model, 0, 2, measure=["n_clusters"])
    assert opdyn.final_state(run) == alone.state
    assert opdyn.final_state(run).to_networkx().edges == alone.state.to_networkx().edges
    assert run["n_clusters"] == alone.measures["n_clusters"]


def test_given_networks_are_an_axis_stored_once_and_keep_their_names(sweep, store, tmp_path, cli):
    named, maze = nx.les_miserables_graph(), nx.grid_2d_graph(3, 4)
    named.name = "novel"
    (tmp_path / "pals.txt").write_text("ann bob\nbob cy\n")
    arrows = sparse.csr_array([[0, 2.0], [0, 0]])
    spec = {"runs": 3, "vary": {"network": [named, maze, str(tmp_path / "pals.txt"), arrows]}}
    runs = sweep(spec)
    assert len(list(store.glob("log/networks/*"))) == 4

    back = [opdyn.final_state(runs.isel(network=k, replicate=1)).to_networkx() for k in range(4)]
    assert nx.utils.edges_equal(back[0].edges(data="weight"), named.edges(data="weight"))
    opinions = opdyn.run(opdyn.Model(network=named), 0, 1).state.opinion
    assert dict(back[0].nodes(data="opinion")) == dict(zip(named, opinions, strict=True))
    assert nx.utils.edges_equal(back[1].edges, maze.edges)
    assert list(back[2].edges) == [("ann", "bob"), ("bob", "cy")]
    assert list(back[3].edges(data="weight")) == [(0, 1, 2)]
    assert cli("replay", store, "--run", 4)[0] == 0

    next(store.glob("log/networks/*")).write_bytes(b"PK")
    assert cli("verify", store)[0] == 1
    sweep(spec)
    assert cli("verify", store)[0] == 0
    (tmp_path / "pals.txt").write_text("ann bob\nann cy\n")
    with pytest.raises(opdyn.InputError, match=r"pals\.txt is not the network of that name"):
        sweep(spec)


def test_a_network_travels_once_and_not_with_each_batch(sweep, client, monkeypatch):
    sizes, submit = [], client.submit

    def weighing(function, parcel, *rest, **options):
        sizes.append(len(parcel[-1]))
        return submit(function, parcel, *rest, **options)

    monkeypatch.setattr(client, "submit", weighing)
    sweep({"runs": 4, "steps": 1, "model": {"network": nx.complete_graph(200)}})
    assert 0 < max(sizes) < 5000  # its links are 160,000 bytes
    assert not any("networks" in name for name in client.cluster.workers[0].plugins)
