"""NetworkX graphs and matrices give the same networks as their files."""

import io

import networkx as nx
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import opdyn
from opdyn._files.studies import read_study
from opdyn._model.graph import Graph

DEGROOT = np.array([[0, 0.5, 0.5], [0.2, 0.8, 0], [0.3, 0.3, 0.4]])


def graph_of(network, **keys):
    source = "file" if hasattr(network, "suffix") else "graph"
    return opdyn.Model(network={source: network, **keys}).network.graph


def as_graphml(graph, folder):
    nx.write_graphml(graph, folder / "net.graphml")
    return folder / "net.graphml"


def parallel_links(*weights):
    return nx.MultiGraph([(0, 1, {"weight": weight}) for weight in weights] + [(1, 2)])


@pytest.mark.parametrize(
    ("graph", "keys", "weights"),
    [
        (parallel_links(2, 2), {}, [2, 1]),
        (parallel_links(2, 3), {"repeats": "sum"}, [5, 1]),
        (parallel_links(2, 3), {"repeats": "first"}, [2, 1]),
        (parallel_links(2, -3), {"weighted": False}, None),
        (parallel_links(2, 3), {"weighted": False, "repeats": "sum"}, [2, 1]),
        (nx.DiGraph([(0, 1), (1, 0), (1, 2)]), {"directed": False}, None),
        (nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 1)]), {}, None),
        (nx.Graph([(30, 4), (4, 1)]), {}, None),
        (nx.Graph([("2", "1"), ("1", "0")]), {}, None),
    ],
)
def test_a_graph_and_its_file_are_one_network(tmp_path, graph, keys, weights):
    one, other = graph_of(graph, **keys), graph_of(as_graphml(graph, tmp_path), **keys)
    assert one.digest == other.digest
    assert (one.links.tolist(), one.directed) == ([[0, 1], [1, 2]], False)
    assert (one.weights if weights is None else one.weights.tolist()) == weights


def test_parallel_links_of_different_weights_need_a_key(tmp_path):
    for source in parallel_links(2, 3), as_graphml(parallel_links(2, 3), tmp_path):
        with pytest.raises(opdyn.InputError, match="weights 2 and 3; set repeats: sum"):
            graph_of(source)


@pytest.mark.parametrize("matrix", [np.triu(np.ones((3, 3)), 1), DEGROOT, np.ones((2, 2), int)])
def test_a_matrix_is_one_network_in_every_form(tmp_path, matrix):
    scipy.io.mmwrite(tmp_path / "m.mtx", sparse.coo_array(matrix))
    sparse.save_npz(tmp_path / "m.npz", sparse.csr_array(matrix))
    np.save(tmp_path / "m.npy", matrix)
    np.savetxt(tmp_path / "m.txt", matrix)
    forms = [matrix, sparse.dok_array(matrix), nx.DiGraph(matrix), *tmp_path.glob("m.[mn]*")]
    graphs = [*map(graph_of, forms), graph_of(tmp_path / "m.txt", layout="matrix")]
    assert {graph.digest for graph in graphs} == {opdyn.Model(network=matrix).network.digest}
    assert graphs[0].directed == (matrix != matrix.T).any()


@pytest.mark.parametrize(
    ("network", "own_weights"),
    [
        (DEGROOT, [0, 0.8, 0.4]),
        (np.array([[0.33, 0.33, 0.33], [0.5, 0, 0.5], [0, 0, 1]]), [0.33, 0, 1]),
        (2 * DEGROOT, [1, 1.6, 0.8]),
        (nx.Graph([(0, 0, {"weight": 3}), (0, 1)]), [3, 1]),
        (nx.Graph([(0, 0), (0, 1)]), None),
        (np.array([[0, 1], [1, 0]]), None),
    ],
)
def test_a_loops_weight_is_the_agents_own(network, own_weights):
    graph = graph_of(network)
    assert (graph.own_weights if own_weights is None else list(graph.own_weights)) == own_weights
    assert (graph.links[:, 0] != graph.links[:, 1]).all()
    assert graph_of(graph.to_networkx({})).digest == graph.digest


def test_a_graphs_keys_can_be_varied():
    spec = {"model": {"network": parallel_links(2, 2)}, "vary": {"network.weighted": [True, False]}}
    graphs = [point.model.network.graph for point in read_study(spec).points.values()]
    assert [graph.weights is None for graph in graphs] == [False, True]


def club():
    graph = nx.Graph(name="club", year=1999)
    graph.add_nodes_from([("7", {"opinion": 0.5, "pos": [1, 2]}), ("3", {"opinion": 0.25})])
    graph.add_node("5", opinion=1, age="old")
    graph.add_edges_from([("7", "3", {"weight": 2, "kind": "kin"}), ("5", "3", {"weight": 1})])
    return graph


def test_a_final_state_gives_back_the_graphs_names_and_attributes():
    end = opdyn.run(opdyn.Model(network=club(), opinions="line"), steps=0).state.to_networkx()
    assert (end.graph, end.nodes["7"]["pos"], end.nodes["5"]["age"]) == (
        club().graph,
        [1, 2],
        "old",
    )
    assert nx.utils.edges_equal(end.edges(data=True), club().edges(data=True))


def test_only_attributes_that_start_a_run_change_the_digest():
    graph, bare = graph_of(club()).with_start([]), nx.Graph(club().edges(data=True))
    assert graph.digest == graph_of(bare).digest == graph.with_start(["threshold"]).digest
    started = graph.with_start(["opinion", "threshold"])
    assert started is graph.with_start(["opinion"])
    assert (started.start["opinion"].tolist(), started.names) == ([0.25, 1, 0.5], (3, 5, 7))
    assert started.digest != graph.digest
    with pytest.raises(opdyn.InputError, match="node 3 has no age"):
        graph.with_start(["age"])


@pytest.mark.parametrize("network", [club(), DEGROOT, nx.grid_2d_graph(2, 2)])
def test_a_graph_survives_as_plain_arrays(network):
    graph, file = graph_of(network).with_start(["opinion"]), io.BytesIO()
    np.savez(file, **graph.to_arrays())
    loaded = Graph.from_arrays(np.load(io.BytesIO(file.getvalue())))
    assert loaded.digest == graph.digest
    assert nx.utils.graphs_equal(loaded.to_networkx({}), graph.to_networkx({}))
