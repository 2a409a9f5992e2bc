"""Networks as other programs write them. Where one is at hand, that program writes the file."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from helpers import mutations
from hypothesis import given, settings
from hypothesis import strategies as st

import opdyn
from opdyn._files.studies import read_study

KITE = [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3], [3, 4]]


def rows(pattern, shift=0, links=KITE):
    numbered = enumerate(np.array(links) + shift)
    return "".join(pattern.format(a, b, k=k + shift) + "\n" for k, (a, b) in numbered)


def load(path, agents=None, **keys):
    sizes = {"n_agents": agents} if agents else {}
    return opdyn.Model(network={"file": path, **keys}, **sizes).network.graph


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.txt", agents=None, **keys):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / name, agents, **keys)

    return read


@pytest.mark.parametrize(
    "content",
    [
        rows("{} {}"),
        rows("{1};{0};;"),
        rows("{} {} {{}}"),
        rows("{}\t\t{}"),
        rows("{:.18e} {:.18e}"),
        rows(",,{},{}"),
        "source,target,kind\n" + rows("{},{},friend"),
        "Friends,\nExported by,Ann\nSOURCE;TARGET\n".replace(",", ";") + rows("{};{}") + ";\n",
        rows('"{}","{}" # a comment'),
        "a;b\n" + rows("{};{}"),
        "who,whom\n" + rows("{},{}"),
        "My friends, in spring\n\nwho,whom\n" + rows("{},{}"),
        "All the links of the club\n" + rows("{} {}"),
        "Links from one member to another\nsource target\n" + rows("n{} n{}"),
        "To,Since,From\n" + rows("{1},1999,{0}"),
        ",node1,node2\n" + rows("{k},{},{}"),
        ",who,whom\n" + rows("{k},{},{}"),
        "\t0\t1\n" + rows("{k}\t{}\t{}"),
        "source,target\n" + rows("{},{}", links=KITE[:3]) + "source,target\n" + rows("{},{}"),
        "# Directed graph\n# FromNodeId\tToNodeId\n" + rows("{0}\t{1}\n{1}\t{0}") + "2\t2\n",
        "0: 1, 2\n1: 2, 3\n2: 3\n3: 4\n4:\n",
        rows("{} {}").replace("0", "ann"),
        rows("n{},n{}"),
        "Source,Target,Type\n" + rows("Dr {} X,Dr {} X,Undirected"),
        rows("{} {}", links=np.array(KITE) * 100 + 17),
        rows("{} {}", shift=2**60),
        "%%MatrixMarket matrix coordinate pattern symmetric\n5 5 6\n" + rows("{1} {0}", 1),
        "%MatrixMarket matrix coordinate pattern general\n5 5 6\n" + rows("{} {}", 1),
        "*Vertices 5\n*Arcs\n*Edges\n" + rows("{} {}", 1),
        ("x\ty\r\n" + rows("{}\t{}")).encode("utf-16"),
    ],
)
@pytest.mark.parametrize("agents", [5, 9, None])
def test_usual_files_give_the_network(read, content, agents):
    graph = read(content, agents=agents, directed=False)
    assert (graph.links.tolist(), graph.nodes) == (KITE, agents or 5)


@pytest.mark.parametrize(
    "content",
    [
        "% sym unweighted\n% 6 5 5\n" + rows("{} {}", 1),
        '"from" "to"\n' + rows('"{k}" {} {}', 1),
        '"V1" "V2"\n' + rows('"{k}" {} {}', 1),
        '"","who","whom"\n' + rows('"{k}",{},{}', 1),
        "c DIMACS\np edge 5 6\n" + rows("e {} {}", 1),
    ],
)
def test_numbers_from_one_shift_unless_they_fit_the_agents(read, content):
    assert read(content, agents=5).links.tolist() == read(content).links.tolist() == KITE
    assert (read(content, agents=9).links - 1).tolist() == KITE
    assert read(content, agents=9, counted_from=1).links.tolist() == KITE


@pytest.mark.parametrize(
    ("content", "key", "value"),
    [
        (rows("{} {} 0,5"), "weighted", True),
        (rows("{} -- {}"), "columns", [1, 3]),
        ("source,target\n" + rows("{},{},friend"), "columns", [1, 2]),
        ("who,whom,hours\n" + rows("{},{},3"), "columns", ["who", "whom"]),
        (rows("{k}00\t{}\t{}\tMED\tADM"), "columns", [2, 3]),
        ("5 6\n" + rows("{} {}"), "header", True),
        ("6 5\n" + rows("{} {}"), "header", True),
        ("5\n6\n" + rows("{} {}"), "header", True),
        ("5 5 6\n" + rows("{} {}", 1), "header", True),
        ("0 1 2\n1 0 2 3\n2 0 1 3\n3 1 2 4\n4 3\n", "layout", "neighbours"),
        ("0,2,1,2\n1,3,0,2,3\n2,3,0,1,3\n3,3,1,2,4\n4,1,3\n", "layout", "neighbours"),
        ("0 1 1 0 0\n1 0 1 1 0\n1 1 0 1 0\n0 1 1 0 1\n0 0 0 1 0\n", "layout", "matrix"),
        (rows("{},{},-1,1300000000"), "weighted", False),
        ("source,target,rating\n" + rows("{},{},-1"), "weighted", False),
        ("a,b,weight\n" + rows("{},{},1") + rows("{1},{0},2"), "repeats", "first"),
        (rows("Zo\xeb{},Zo\xeb{}").encode("cp1252"), "encoding", "cp1252"),
    ],
)
def test_what_only_a_guess_could_read_is_refused_with_a_key_that_works(read, content, key, value):
    with pytest.raises(opdyn.InputError, match=rf"net\.txt: .*{key}: "):
        read(content)
    assert read(content, **{key: value}).links.tolist() == KITE


@pytest.mark.parametrize("header", ["", "from to\n"])
def test_a_weighted_chain_is_not_taken_for_numbered_rows(read, header):
    graph = read(header + "0 1 3\n1 2 1\n2 3 4\n3 4 2\n", weighted=True)
    assert graph.links.tolist() == [[0, 1], [1, 2], [2, 3], [3, 4]]
    assert graph.weights.tolist() == [3, 1, 4, 2]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ('"","V1","V2"\n"a",0,2\n"b",2,0\n', ("a", "b")),
        ("a b\n0 2\n2 0\n", ("a", "b")),
        ("a 0 2\nb 2 0\n", ("a", "b")),
        ("0 2\n2 0\n", None),
    ],
)
def test_a_matrix_may_have_names_above_or_beside_it(read, content, names):
    graph = read(content, layout="matrix")
    assert (graph.names, graph.links.tolist(), graph.weights.tolist()) == (names, [[0, 1]], [2])


def test_an_array_of_pairs_is_no_matrix_but_reads_as_text(tmp_path):
    np.save(tmp_path / "net.npy", KITE)
    with pytest.raises(opdyn.InputError, match=r"6 x 2 matrix.*pairs.*text"):
        load(tmp_path / "net.npy")
    np.savetxt(tmp_path / "net.txt", KITE)
    assert load(tmp_path / "net.txt").links.tolist() == KITE


def test_an_unknown_encoding_is_refused(read):
    with pytest.raises(opdyn.InputError, match="encoding ansii is unknown"):
        read("0 1\n", encoding="ansii")


def test_negative_values_are_refused_by_their_column(read):
    with pytest.raises(opdyn.InputError, match=r"column 3 has negative values.*line 2"):
        read("1,2,4,900\n2,3,-3,901\n")


def test_repeated_contacts_add_up_to_weights(read):
    graph = read("20 7 8\n40 8 7\n40 8 9\n60 7 8\n", columns=[2, 3], repeats="sum")
    assert (graph.names, graph.weights.tolist()) == ((7, 8, 9), [3, 1])


def test_names_that_differ_only_in_case_are_mentioned(read, caplog):
    assert read("source,target\nAnn,Bo\nBo,ANN\n").nodes == 3
    assert "took 'ANN' for a node of its own" in caplog.text


def test_people_may_be_called_like_missing_values(read):
    assert read("source,target\nNan,Null\nNa,Nan\nNone,Inf\n").nodes == 5


def test_an_accent_is_the_same_in_either_unicode_form(read):
    assert read("source,target\nZo\xeb,Al\nZoe\u0308,Bo\n").names == ("Al", "Bo", "Zo\xeb")


@pytest.mark.parametrize(("suffix", "library"), [("gz", gzip), ("BZ2", bz2), ("xz", lzma)])
def test_a_compressed_file_is_read_by_its_suffix(read, suffix, library):
    packed = library.compress(rows("{} {}").encode())
    assert read(packed, f"net.txt.{suffix}").links.tolist() == KITE
    with pytest.raises(opdyn.InputError, match="cannot be unpacked"):
        read(packed[:-9], f"net.txt.{suffix}")


@pytest.mark.parametrize("name", ["big.gz", "big.zip", "big.tar.gz"])
def test_packed_input_over_the_limit_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr("opdyn._files.networks.MAX_TABLE_FILE_BYTES", 1 << 20)
    (plain := tmp_path / "big.txt").write_bytes(b"0 1\n" * (1 << 19))
    (tmp_path / "big.gz").write_bytes(gzip.compress(plain.read_bytes()))
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(plain)
    with tarfile.open(tmp_path / "big.tar.gz", "w:gz") as tar:
        tar.add(plain)
    with pytest.raises(opdyn.InputError, match="over the limit of 1 MB"):
        load(tmp_path / name)


def test_rows_keep_their_lines_and_places_across_blocks(read, monkeypatch):
    monkeypatch.setattr("opdyn._files.tables._BLOCK", 7)
    text = "# a comment\n\nsource,target\n" + rows('{},"{}"\n')
    assert read(text).links.tolist() == KITE
    with pytest.raises(opdyn.InputError, match=r"no node.*line 16"):
        read(text + "1,-2\n")


def test_the_downloads_of_collections_need_no_unpacking(read):
    files = {"club/README.club": "text", "club/meta.club": "name: club", "club/ent.club.name": "a"}
    files["club/out.club"] = "% asym posweighted\n% 2 3 3\n1 2 0.5 1234567890\n3 2 4 1234567899\n"
    packed, zipped = io.BytesIO(), io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:bz2") as tar, zipfile.ZipFile(zipped, "w") as archive:
        for name, text in files.items():
            (member := tarfile.TarInfo(name)).size = len(text)
            tar.addfile(member, io.BytesIO(text.encode()))
            archive.writestr(name, text)
    for graph in read(packed.getvalue(), "club.tar.bz2"), read(zipped.getvalue(), "club.zip"):
        found = graph.links.tolist(), graph.weights.tolist(), graph.directed
        assert found == ([[0, 1], [2, 1]], [0.5, 4], True)


def test_each_side_of_a_bipartite_network_has_its_own_nodes(read):
    graph = read("% bip unweighted\n1 1\n2 1\n")
    assert (graph.links.tolist(), graph.names) == (
        [[0, 2], [1, 2]],
        ("left 1", "left 2", "right 1"),
    )


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("0,1\n" + rows("{},{}", links=KITE[1:]), "read 5 nodes and 6 links"),
        ("0 1\n1 0\n1 1\n", "another: 1; dropped links from a node to itself: 1"),
        ("10 30\n30 700\n", "renumbered nodes 10 to 700"),
        ("ann 1\n1 2\n", "took 'ann' for a node"),
        ("ann bo\n1 2\n", "its links begin at line 2"),
        ("from to hours\n0 1 0.5\n", "ignored column hours"),
        ("1 2\n2 3\n", "set counted_from: 1"),
    ],
)
def test_it_says_what_it_did(read, caplog, content, notice):
    read(content, agents=5)
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("content", "message", "keys", "links"),
    [
        ("3 2\n0 1\n1 2\n", r"numbers of nodes and links.*header.*line 1", {"header": True}, 2),
        ("3 2\n0 1\n1 2\n", "header: false", {"header": False}, 3),
        ("ann,bob\ncy,di\ndi,ed\n", "header or a link", {"header": False}, 3),
        (rows("{k},{},{}"), r"columns: \[2, 3\]", {"columns": [2, 3]}, 6),
        ("0 1 2\n1 2 3\n2 3\n3 4\n", "layout: neighbours", {"layout": "neighbours"}, 6),
        ("0 1 2\n1 2 3\n2 3\n3 4\n", "layout: links", {"layout": "links"}, 4),
        ("a,b,weight\n0,1,-1\n", "0 to 1 has weight -1.*weighted: false", {"weighted": False}, 1),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(read, content, message, keys, links):
    with pytest.raises(opdyn.InputError, match=message):
        read(content, agents=9)
    assert len(read(content, agents=9, **keys).links) == links


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no links"),
        ("source,target\n", "no links"),
        ("0 1\n0 2\n3\n", r"not a link.*line 3"),
        ("0 1\n0 2.5\n", r"no node.*line 2"),
        ("0,1\n0,-2\n", r"no node.*line 2"),
        ("0,1\n#N/A,2\n0,2\n", r"no node.*line 2"),
        ("0;1\n0;1.002\n", r"two ways.*line 2"),
        ("(0, 1)\n(0, 2)\n", r"no node.*line 1"),
        ("a,b,weight\n0,1,2\n0,2,NA\n", r"weight is 'NA'.*line 3"),
        ('a,b,weight\n0,1,0.5\n0,2,"1,500"\n', r"two ways.*line 3"),
        ("Target,Type,Weight\nann,Directed,1\n", "source and target"),
        ("0 1,seen\n0 2,seen\n", r"no node.*line 1"),
        ('"0 1"\n"0 2"\n', r"not a link.*line 1"),
        ("0 1\n0 2\nTotal 2\n", r"no node.*line 3"),
        ("ann bob\nann Mary Jo\nbob cy\n", r"rows differ in length.*line 2"),
        (rows("{} {}") + "5 6\n7 8\n9 0\n", "10 nodes, but there are 9 agents"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 3\n", "2 x 3 matrix"),
        ("<graphml><graph", "not valid GraphML"),
        (gzip.compress(b"0 1\n" * 99, mtime=0), "unpack it"),
        ("0 1\n1 NA\n", r"no node.*line 2"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(read, content, message):
    with pytest.raises(opdyn.InputError, match=rf"net\.txt: .*{message}"):
        read(content, agents=9)


def test_weights_keep_all_their_digits_and_their_places(read):
    weights = [0.1 + 0.2, 2, 0.1 + 0.2, 1.2345678912e-07, 0.5, 31.000000001]
    lines = (f"{a:.18e},{b},{w!r}\n" for (a, b), w in zip(KITE, weights, strict=True))
    graph = read("source,target,weight\n" + "".join(lines))
    assert (graph.links.tolist(), graph.weights.tolist()) == (KITE, weights)


def test_links_take_a_path_or_keys(tmp_path):
    (tmp_path / "net.csv").write_text(rows("{k},{},{}"))
    spec = {"model": {"n_agents": 5, "acquaintances": {"degree": 0, "rewiring": 0}}}
    study = read_study(spec | {"links": {"file": tmp_path / "net.csv", "columns": [2, 3]}})
    assert [point.links.tolist() for point in study.points.values()] == [KITE]
    with pytest.raises(opdyn.InputError, match=r"links\.directed: acquaintances cannot be"):
        read_study(spec | {"links": {"file": tmp_path / "net.csv", "directed": True}})


def write_seldon(graph, path):
    lines = (
        [node, len(heard), *heard, *(link["weight"] for link in heard.values())]
        for node, heard in graph.adjacency()
    )
    path.write_text("".join(", ".join(map(str, line)) + "\n" for line in lines))


def write_gephi(graph, path):
    table = nx.to_pandas_edgelist(graph, "Source", "Target")
    table.assign(Type="Directed" if graph.is_directed() else "Undirected").to_csv(path, index=False)


def write_with(save, convert):
    def write(graph, path):
        with path.open("wb") as file:
            save(file, convert(graph))

    return write


def write_frame(convert, **options):
    return lambda graph, path: convert(graph).to_csv(path, **options)


LAYOUTS = {"matrix": "matrix", "seldon": "neighbours"}
# Each with what it cannot hold, or holds but does not state.
WRITERS = {
    "edgelist": (nx.write_edgelist, "directed"),
    "weighted": (nx.write_weighted_edgelist, "directed weighted"),
    "adjlist": (nx.write_adjlist, "directed weights"),
    "graphml": (nx.write_graphml, ""),
    "gexf": (nx.write_gexf, ""),
    "gml": (nx.write_gml, ""),
    "pajek": (nx.write_pajek, ""),
    "json": (lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))), ""),
    "mtx": (write_with(scipy.io.mmwrite, nx.to_scipy_sparse_array), "names"),
    "npz": (write_with(scipy.sparse.save_npz, nx.to_scipy_sparse_array), "names"),
    "npy": (write_with(np.save, nx.to_numpy_array), "names"),
    "matrix": (write_with(np.savetxt, nx.to_numpy_array), "names"),
    "named matrix": (write_frame(nx.to_pandas_adjacency), ""),
    "pandas": (write_frame(nx.to_pandas_edgelist), "directed"),
    "european": (write_frame(nx.to_pandas_edgelist, sep=";", decimal=","), "directed"),
    "r": (write_frame(nx.to_pandas_edgelist, sep=" ", index_label=False, quoting=2), "directed"),
    "gephi": (write_gephi, ""),
    "seldon": (write_seldon, "names"),
}


def random_graph(seed, nodes, directed, named, weighted):
    random = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(nodes, 0.3, seed, directed)
    nx.add_cycle(graph, random.permutation(nodes).tolist())
    for *_, link in graph.edges(data=True):
        link["weight"] = int(random.integers(1, 9)) / 4 if weighted else 1.0
    return nx.relabel_nodes(graph, lambda k: f"p{k * 7 % 31}" if named else k)


@pytest.mark.parametrize("layout", WRITERS)
@settings(max_examples=5)
@given(st.integers(0, 999), st.integers(4, 14), st.booleans(), st.booleans(), st.booleans())
def test_random_networks_read_back_the_same(
    tmp_path_factory, layout, seed, nodes, directed, named, weighted
):
    write, lacks = WRITERS[layout][0], WRITERS[layout][1].split()
    named, weighted = named and "names" not in lacks, weighted and "weights" not in lacks
    original = random_graph(seed, nodes, directed, named, weighted)
    write(original, path := tmp_path_factory.getbasetemp() / "network")
    keys = {"directed": directed, "weighted": True}
    keys = {key: keys[key] for key in lacks if key in keys}
    graph = load(path, **keys, layout=LAYOUTS.get(layout))

    names, weights = graph.names or range(nodes), graph.weights
    weights = np.ones(len(graph.links)) if weights is None else weights
    found = nx.DiGraph() if graph.directed else nx.Graph()
    found.add_weighted_edges_from(
        (names[i], names[j], weight) for (i, j), weight in zip(graph.links, weights, strict=True)
    )
    matrices = (nx.to_pandas_adjacency(g, list(original)) for g in (found, original))
    pd.testing.assert_frame_equal(*matrices)


@pytest.mark.parametrize("layout", WRITERS)
def test_a_mutated_file_gives_a_network_or_an_input_error(read, tmp_path, layout):
    WRITERS[layout][0](random_graph(1, 5, False, False, True), tmp_path / "whole")
    for content in mutations((tmp_path / "whole").read_bytes(), 25):
        try:
            graph = read(content, agents=9, layout=LAYOUTS.get(layout))
        except opdyn.InputError as error:
            assert "net.txt" in str(error)
        else:
            assert ((graph.links >= 0) & (graph.links < graph.nodes)).all()
