"""Named formats, with the features that their usual readers get wrong."""

import pytest

import opdyn

VERTICES = '% a club\n*Vertices 3\n1 "Al B" 0.1 0.2 box\n2 Bo\n3 "O\'Cy"\n'
GRAPHML = '<?xml version="1.0"?><graphml{}>{}<graph edgedefault="{}">{}</graph></graphml>'
NAMESPACE = ' xmlns="http://graphml.graphdrawing.org/xmlns"'
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
EDGES = '<edge source="a" target="b" {}/><edge source="b" target="c" {}/>'
GEXF = f'<gexf xmlns="{{}}"><graph {{}}><nodes>{NODES}</nodes><edges>{{}}</edges></graph></gexf>'
PATH, MIXED = {(0, 1): 1, (1, 2): 1}, {(0, 1): 1, (1, 2): 1, (2, 1): 1}


@pytest.fixture
def read(tmp_path):
    def read(text, name="net", **keys):
        (tmp_path / name).write_text(text)
        return opdyn.Model(network={"file": tmp_path / name, **keys}).network.graph

    return read


def weighted_links(graph):
    weights = [1] * len(graph.links) if graph.weights is None else graph.weights.tolist()
    return dict(zip(map(tuple, graph.links.tolist()), weights, strict=True))


@pytest.mark.parametrize(
    ("text", "links", "directed"),
    [
        (VERTICES + "*Arcs\n*Edges\n1 2 2.5 c Blue\n3 2 c Red\n", {(0, 1): 2.5, (1, 2): 1}, False),
        (VERTICES + "*Arcslist\n1 2 3\n2 3\n", {(0, 1): 1, (0, 2): 1, (1, 2): 1}, True),
        (VERTICES + "*Arcs\n1 2\n*Edgeslist\n2 3\n", MIXED, True),
        (VERTICES + "*Matrix\n0 .5 0\n0 0 1\n0 0 0\n", {(0, 1): 0.5, (1, 2): 1}, True),
        ("*vertices 3 2\n*matrix\n1\n4\n", {(0, 2): 1, (1, 2): 4}, False),
        (
            f"*Network n\n{VERTICES}*Edges\n1 2\n2 3\n*Partition p\n*Vertices 3\n1\n1\n2",
            PATH,
            False,
        ),
        (GRAPHML.format("", "", "undirected", NODES + EDGES.format("", "")), PATH, False),
        (
            GRAPHML.format(NAMESPACE, "", "directed", NODES + EDGES.format("", 'directed="false"')),
            MIXED,
            True,
        ),
        (GEXF.format("http://www.gexf.net/1.3", "", EDGES.format("", 'start="1"')), PATH, False),
        (
            GEXF.format("http://gexf.net/1.3", "", EDGES.format('type="directed"', 'weight="1"')),
            MIXED,
            True,
        ),
        (
            'graph [ node [ id 0 label "Zo\xeb 5e-05" ] node [ id 1 _pos NaN ] node [ id 2 ]\n'
            "edge [ source 0 target 1 value 5e-05 ] edge [ source 1 target 0 value 5E-5 ] ]",
            {(0, 1): 5e-05},
            False,
        ),
        ("c two of three are linked\np edge 3 1\ne 1 2\n", {(0, 1): 1}, False),
        ("p sp 3 2\na 1 2 7\na 3 2 1\n", {(0, 1): 7, (2, 1): 1}, True),
        (
            '{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}],'
            '"links": [{"source": 2, "target": 0, "value": 3}]}',
            {(0, 2): 3},
            False,
        ),
    ],
)
def test_a_format_is_known_by_its_first_line(read, text, links, directed):
    graph = read(text)
    assert (graph.nodes, weighted_links(graph), graph.directed) == (3, links, directed)


def test_pajek_keeps_apart_two_people_with_one_label(read):
    graph = read('*Vertices 4\n1 "Kim"\n2 "Bo"\n3 "Cy"\n4 "Kim"\n*Edges\n1 2\n3 4\n')
    assert graph.links.tolist() == [[0, 1], [2, 3]]
    assert graph.attributes["label"] == ["Kim", "Bo", "Cy", "Kim"]


def test_pajeks_labels_are_names_and_its_vectors_are_no_links(read):
    graph = read(VERTICES + "*Edges\n1 2\n*Vector opinion.vec\n*Vertices 3\n.1\n.2\n.3\n")
    assert (graph.names, graph.links.tolist()) == (("Al B", "Bo", "O'Cy"), [[0, 1]])


@pytest.mark.parametrize("domain", ['for="edge"', 'for="all"', ""])
def test_graphmls_default_weight_counts(read, domain):
    key = (
        f'<key id="w" {domain} attr.name="weight" attr.type="double"><default>0.25</default></key>'
    )
    edges = '<edge source="a" target="b"><data key="w">2</data></edge><edge source="b" target="c"/>'
    graph = read(GRAPHML.format(NAMESPACE, key, "undirected", NODES + edges))
    assert graph.weights.tolist() == [2, 0.25]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n", "net.txt", "UCINET DL.*pass the graph"),
        ("3 2\n2\n1 3\n2\n", "net.graph", "METIS.*pass the graph"),
        ("digraph G {\na -> b\n}\n", "net.txt", "DOT.*pass the graph"),
        ("PK", "net.XLSX", "spreadsheet.*CSV"),
        (VERTICES + '*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n2 3\n', "n.net", "several relations"),
        (2 * f"*Network n\n{VERTICES}*Arcs\n1 2\n", "net.paj", "2 Pajek networks"),
        (VERTICES + "*Events\nAE 1 2\n", "net.net", r"not valid Pajek.*\*events"),
        (VERTICES + "*Arcs\n1 4\n", "net.net", "outside 1 to 3"),
        ("*Vertices 99999999999\n", "net.net", "over the limit"),
        ("p edge 99999999999 1\ne 1 2\n", "net.col", "over the limit"),
        (GRAPHML.format("", "", "directed", '<node id="a"><graph/></node>'), "net", "2 graphs"),
        ('{"nodes": [{"name": "a"}], "links": [{"source": "a", "target": 0}]}', "net", "not list"),
    ],
)
def test_what_would_be_misread_is_refused_by_name(read, text, name, message):
    with pytest.raises(opdyn.InputError, match=message):
        read(text, name)


@pytest.mark.parametrize("name", ["links.graph", "links.net"])
def test_the_key_format_overrules_a_suffix(read, name):
    with pytest.raises(opdyn.InputError, match="format: table"):
        read("0 1\n1 2\n", name)
    assert weighted_links(read("0 1\n1 2\n", name, format="table")) == PATH
