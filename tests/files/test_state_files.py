import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import mutations
from hypothesis import given, settings
from hypothesis import strategies as st

import opdyn
from opdyn._files.states import StateFile, read_state, write_state
from opdyn._files.studies import read_study

EXPECTED = opdyn.State([0, 12], [3, 4], [0.25, 0.5])


@pytest.fixture
def read(tmp_path):
    def read(content, **parameters):
        path = tmp_path / "state.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_state(path, opdyn.Model(**parameters))

    return read


@pytest.mark.parametrize(
    "content",
    [
        "x,y,opinion\n0,3,0.25\n12,4,0.5",
        "x;y;opinion\n0;3;0,25\n12;4;0,5\n",
        'x,y,opinion\n0,3,"0,25"\n12,4,"0,5"\n',
        "x\ty\topinion\r\n0\t3\t.25\r\n12\t4\t5e-1\r\n",
        "\ufeffx, y, opinion\n\n0, 3, 0.25\n,,\n12, 4, 0.5\n\n",
        "x\ty\topinion\n0\t3\t0.25\n12\t4\t0.5\n".encode("utf-16"),
        "R\xe9sultats\nsep=;\n\nPHI;Y;X\n0,25;3;0\n0,5;4;12\n",
        "Each agent's x and opinion at the end\nx,y,opinion\n0,3,0.25\n12,4,0.5\n",
        ",X,Y,x,y,Opinion,note\n0,100,10,0,3,0.25,a\n1,100,10,12,4,0.5,\n",
        "```csv\nx,y,opinion\n# a comment\n0,3,\uff10\uff0e25\n12,4,0.5\n```\n",
        "# x y opinion\n0.000e+00 3.0 0.25\n1.200e+01   4.0 0.5\n",
        "x,y,opinion\n0.000,3.000,0.250\n12.000,4.000,0.500\n",
        '"x" "y" "opinion"\n"1" 0 3 0.25\n"2" 12 4 0.5\n',
        "x,y,opinion\nann,0,3,25%\nbob,12,4,50%\n",
        'AgentID,pos,opinion\n1,"(0, 3)",0.25\n2,"(np.int64(12), np.int64(4))",0.5\n',
        "who,xcor,ycor,opinion\n0,-50,-2,0.25\n1,-38.3,-0.6,0.5\n",
        "tick,x,y,opinion\n10,0,3,0.25\n10,12,4,0.5\n9,1,1,0.1\n9,2,2,0.2\n",
        "id,time,x,y,opinion\n0,7,0,3,0.25\n1,8,12,4,0.5\n",
    ],
)
def test_files_as_people_save_them_read_like_a_clean_one(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,opinion\n0,3,0.2\n\n100,3,0.2\n", r"x is 100.*width.*line 4"),
        ("title\nx,y,opinion\n0,-1,0.2\n", r"y is -1.*line 3"),
        ("x,y,opinion\n0.5,3,0.2\n", r"x is 0.5.*whole number.*line 2"),
        ("x,y,opinion\n0,3,NaN\n", r"opinion is 'NaN'.*line 2"),
        ("x,y,opinion\n0,3,0.2\n#N/A,3,0.2\n", r"x is '#N/A'.*line 3"),
        ("x,y,opinion\n0,3\n", r"opinion is ''.*line 2"),
        ("x,y,opinion\n0,3,1.5\n", r"opinion is 1.5.*line 2"),
        ("x,y,opinion\n0,3,0,25\n", r"semicolons.*line 2"),
        ("x,y,opinion,note\n0,3,0,25,\n", r"semicolons.*line 2"),
        ("x;y;opinion\n5;3;0,2\n1.000;3;0,2\n", r"two ways.*line 3"),
        ("x,y,phi,opinion\n0,3,0.1,0.2\n", r"phi and opinion"),
        ("x,opinion\n0,0.2\n", r"no column y"),
        ("x,y,view\n0,0,0.2\n", r"no column opinion, only x, y, view"),
        ("y;opinion\n0;0,2\n", r"no column x"),
        ('pos,opinion\n"(1, 2, 3)",0.2\n', r"pos is .*line 2"),
        ("Step,x,y,opinion\n0,0,0,0\n0,0,0,0\n1,0,0,0\n", r"column Step has 2 values"),
        ("RunId,AgentID,x,y,opinion\n0,0,0,0,0\n0,1,0,0,0\n1,0,0,0,0\n", r"RunId has 2 runs"),
        ("frame,who,x,y,opinion\n0,0,0,0,0\n1,0,0,0,0\n", r"column who names an agent twice"),
        ("x,y,opinion,treshold\n0,0,0,0.1\n", r"treshold; did you mean threshold"),
        ("R\xe9sultats\nx,y,opinion\n0,0,0\n".encode("cp1252"), r"save it as UTF-8"),
        ("0,3,0.25\n", r"no column opinion.*start with a header"),
        ("x,y,opinion\n", r"no agents"),
        (b"PK\x03\x04\0\0", r"not a text file"),
    ],
)
def test_a_bad_file_is_named_with_its_line_and_cause(read, content, message):
    with pytest.raises(opdyn.InputError, match=rf"state\.csv: .*{message}"):
        read(content)


def test_one_dimension_needs_no_y(read):
    assert read("x,phi\n7,0.5\n", height=1) == opdyn.State([7], [0], [0.5])


@pytest.mark.parametrize(
    "parameters",
    [{"opinions": "line"}, {"threshold": {"uniform": [0.1, 0.4]}, "acquaintances": {"degree": 1}}],
)
def test_saving_and_loading_loses_nothing(tmp_path, parameters):
    state = opdyn.run(opdyn.Model(**parameters), steps=3).state
    write_state(state, tmp_path / "state.csv")
    assert StateFile(tmp_path / "state.csv").state == state


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 << 30)
    with pytest.raises(opdyn.InputError, match="over the limit"):
        StateFile(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("Step,id,x,y,opinion\n0,0,0,0,0\n5,0,0,0,0\n", "took the 1 agents of the last, 5"),
        ("xcor,ycor,opinion\n-1,0,0\n", "its place (-50, -5) is site (0, 0)"),
    ],
)
def test_what_is_left_out_or_moved_is_mentioned(read, caplog, content, notice):
    read(content)
    assert notice in caplog.text


def test_a_sweep_places_a_centred_start_on_its_lattice(tmp_path):
    (tmp_path / "start.csv").write_text("xcor,ycor,opinion\n-1,0,0.5\n")
    spec = {"initial": tmp_path / "start.csv", "model": {"width": 7, "height": 5}}
    (point,) = read_study(spec).points.values()
    assert point.initial == opdyn.State([2], [2], [0.5])


@pytest.mark.parametrize(
    "content", ["opinion\n0,25\n0,5\n", "id,age,Opinion\n1,30,0.25\n2,40,0.5\n"]
)
def test_opinions_alone_start_on_drawn_places_but_have_no_class(read, cli, tmp_path, content):
    assert read(content) == opdyn.State(opinion=[0.25, 0.5])
    assert cli("run", "--initial", "state.csv", "--steps", 0, "--save", "end.csv")[0] == 0
    end = pd.read_csv(tmp_path / "end.csv")
    assert (end["opinion"].tolist(), end["x"].nunique()) == ([0.25, 0.5], 2)
    assert "has no column x" in cli("classify", "state.csv")[2]


def test_a_trait_comes_from_its_column_and_is_saved_in_it(tmp_path):
    (path := tmp_path / "start.csv").write_text("opinion,Age,shoe\n0.1,30,9\n0.2,41,8\n")
    state = read_study({"initial": path, "model": {"traits": {"age": 0}}}).shared.initial
    assert state == opdyn.State(opinion=[0.1, 0.2], traits={"age": [30, 41]})
    write_state(state, path)
    assert StateFile(path, ["age"]).state == state
    with pytest.raises(opdyn.InputError, match="column age overrides it"):
        read_study({"initial": path, "vary": {"traits.age": [1, 2]}})


FRIENDS = nx.Graph([("ann", "max"), ("max", "zoe")])


@pytest.mark.parametrize(
    ("content", "network"),
    [
        ("name,opinion\nzoe,0.9\nann,0.1\nmax,0.5\n", FRIENDS),
        ("Id;Label;Opinion\n0;zoe;0,9\n1;ann;0,1\n2;max;0,5\n", FRIENDS),
        (",opinion\nzoe,0.9\nann,0.1\nmax,0.5\n", FRIENDS),
        ("opinion,person\n0.9,zoe\n0.1,ann\n0.5,max\n", FRIENDS),
        ("AgentID,opinion\n1,0.1\n2,0.5\n3,0.9\n", FRIENDS),
        ("id,name,opinion\n2,zoe,0.9\n0,ann,0.1\n1,max,0.5\n", nx.path_graph(3)),
        ("id,opinion\n30.0,0.9\n4.0,0.1\n17.0,0.5\n", nx.path_graph([4, 17, 30])),
    ],
)
def test_rows_are_joined_to_the_nodes_by_name(read, content, network):
    assert read(content, network=network).opinion.tolist() == [0.1, 0.5, 0.9]


@pytest.mark.parametrize(
    ("content", "network", "message"),
    [
        ("name,opinion\nzoe,0\nanne,0\nmax,0\n", FRIENDS, "has 'anne' but lacks.*'ann'"),
        ("name,opinion\nzoe,0\nann,0\nzoe,0\n", FRIENDS, r"'zoe' is given twice.*line 4"),
        ("id,opinion\n1,0\n2,0\n3,0\n", nx.path_graph([1, 2, 5]), "has '3' but lacks.* 5"),
        (",id,opinion\n0,3,0\n1,1,0\n2,2,0\n", nx.path_graph(3), "has '3' but lacks.* 0"),
    ],
)
def test_names_that_are_not_the_networks_are_refused(read, content, network, message):
    with pytest.raises(opdyn.InputError, match=rf"state\.csv: .*{message}"):
        read(content, network=network)


@pytest.mark.parametrize("key", ["network", "links"])
def test_a_sweep_joins_its_start_to_its_network(tmp_path, key):
    (tmp_path / "start.csv").write_text("name,opinion\nzoe,0.9\nann,0.1\nmax,0.5\n")
    (net := tmp_path / "net.csv").write_text("source,target\nzoe,ann\nann,max\n")
    fixed = {"acquaintances": {"degree": 0, "rewiring": 0}}
    specs = {"network": {"model": {key: net}}, "links": {"model": fixed, key: net}}
    start = read_study(specs[key] | {"initial": tmp_path / "start.csv"}).shared.initial
    assert (start.names, start.opinion.tolist()) == (("ann", "max", "zoe"), [0.1, 0.5, 0.9])


def test_a_dataframe_is_read_like_a_file():
    frame = pd.DataFrame({"Opinion": [0.9, 0.1 + 0.2, 0.5]}, index=["zoe", "ann", "max"])
    state = read_state(frame, opdyn.Model(network=FRIENDS))
    assert state.opinion.tolist() == [0.1 + 0.2, 0.5, 0.9]
    assert read_state(pd.DataFrame(EXPECTED.arrays()), opdyn.Model()) == EXPECTED
    study = read_study({"initial": frame, "model": {"network": FRIENDS}})
    assert study.shared.initial == state
    with pytest.raises(opdyn.InputError, match="DataFrame: opinion is ''"):
        read_state(frame.where(frame < 0.6), opdyn.Model())


@pytest.mark.parametrize("name", ["end.csv", "end.tsv"])
def test_names_and_first_opinions_are_saved(tmp_path, name):
    names = ("#1 fan", 'Lee, "Jo"', "NA")
    state = opdyn.State(opinion=[0.1, 0.2, 0.3], first_opinion=[1, 0, 0.5], names=names)
    write_state(state, tmp_path / name, first_opinions=True)
    loaded = read_state(tmp_path / name, opdyn.Model(network="complete"))
    assert (loaded, loaded.names, loaded.first_opinion.tolist()) == (state, names, [1, 0, 0.5])


VECTORS = {"kind": "real", "dimensions": 2}
FEATURES = {"kind": "discrete", "values": 3, "dimensions": 11}


@pytest.mark.parametrize("name", ["end.csv", "end.tsv"])
@pytest.mark.parametrize(
    ("opinions", "opinion", "links"),
    [
        ("real", [-1234.567, 1e-300, 2.5], None),
        ({"kind": "discrete", "values": 3}, [0, 2, 1], [[0, 2]]),
        ({"kind": "discrete", "values": 3}, [1, 1, 0], []),
        ({"kind": "real", "dimensions": 1}, [[0.5], [-7], [2]], None),
        (VECTORS, [[0.1 + 0.2, -3], [4, 5], [6, 7]], [[0, 1], [0, 2]]),
        (FEATURES, np.arange(33).reshape(3, 11) % 3, None),
    ],
)
def test_every_kind_of_opinion_and_moved_links_are_saved(tmp_path, name, opinions, opinion, links):
    model = opdyn.Model(update="voter", opinions=opinions, network=nx.path_graph(3))
    state = opdyn.State(opinion=opinion, links=links, first_opinion=np.array(opinion)[::-1])
    write_state(state, tmp_path / name, first_opinions=True)
    frame = pd.read_csv(tmp_path / name, sep=None, engine="python", dtype=str)
    for loaded in read_state(tmp_path / name, model), read_state(frame, model):
        assert loaded == state
        assert loaded.first_opinion.tolist() == state.first_opinion.tolist()


def test_a_vectors_columns_may_come_in_any_order(read):
    content = "name;Opinion_1;opinion_0\nzoe;6;5\nann;2,5;1\nmax;4;3\n"
    state = read(content, update="voter", opinions=VECTORS, network=FRIENDS)
    assert state.opinion.tolist() == [[1, 2.5], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("content", "opinions", "message"),
    [
        ("opinion_1,opinion_2\n0,0\n", VECTORS, "no column opinion.*opinion_0"),
        ("opinion_0,opinion_2\n0,0\n", VECTORS, "opinion_2; did you mean opinion_1"),
        ("opinion_0,opinion_1\n0,0\n1,\n", VECTORS, r"opinion_1 is ''.*line 3"),
        ("opinion_0,opinion_1\n0,0\n", FEATURES, "vectors of 2.*dimensions is 11"),
        ("opinion\n0\n", VECTORS, "single numbers"),
        ("opinion\n1\n0.5\n", {"kind": "discrete", "values": 2}, r"opinion is 0.5.*line 3"),
    ],
)
def test_opinions_that_are_not_the_models_are_refused(read, content, opinions, message):
    with pytest.raises(opdyn.InputError, match=rf"state\.csv: .*{message}"):
        read(content, update="voter", opinions=opinions, network="complete")


def as_mesa(table):
    places = list(zip(table.x.tolist(), table.y.tolist(), strict=True))
    last = table.drop(columns=["x", "y"]).assign(pos=places)
    return pd.concat({0: last.assign(opinion=0), 9: last}, names=["Step", "AgentID"]).to_csv()


def as_netlogo(table):
    centred = table.assign(x=table.x - 2, y=table.y - 1).rename(columns={"x": "xcor", "y": "ycor"})
    return centred.to_csv(index_label="who", quoting=1)


LAYOUTS = {
    "pandas": lambda table: table.to_csv(),
    "european": lambda table: table.to_csv(sep=";", decimal=",", index=False),
    "tabs": lambda table: table.iloc[:, ::-1].to_csv(sep="\t", index=False),
    "aligned": lambda table: table.to_string(float_format=lambda value: f"{value:.17g}"),
    "numpy": lambda table: "# " + table.astype(float).to_csv(sep=" ", index=False),
    "r": lambda table: table.rename(lambda k: str(k + 1)).to_csv(
        sep=" ", index_label=False, quoting=2
    ),
    "mesa": as_mesa,
    "netlogo": as_netlogo,
}


def random_table(seed, agents):
    random = np.random.default_rng(seed)
    x, y = random.integers(0, [5, 3], (agents, 2)).T
    x[0] = 0  # so that centred places show it
    table = pd.DataFrame({"x": x, "y": y, "opinion": random.random(agents)})
    return table.assign(threshold=random.uniform(0.1, 0.4, agents)) if seed % 2 else table


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 9))
def test_random_states_read_back_the_same(tmp_path_factory, layout, seed, agents):
    table, path = random_table(seed, agents), tmp_path_factory.getbasetemp() / "state"
    path.write_text(LAYOUTS[layout](table))
    assert read_state(path, opdyn.Model(width=5, height=3)) == opdyn.State(**table)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_mutated_file_gives_a_state_or_an_input_error(read, layout):
    for content in mutations(LAYOUTS[layout](random_table(1, 3).round(2)).encode(), 60):
        try:
            assert len(read(content))
        except opdyn.InputError as error:
            assert "state.csv" in str(error)


def test_final_states_have_the_names_in_a_file_of_links(sweep, tmp_path):
    (tmp_path / "net.csv").write_text("source,target\nzoe,ann\nann,max\n")
    model = {"n_agents": 3, "acquaintances": {"degree": 0, "rewiring": 0}}
    runs = sweep({"model": model, "links": tmp_path / "net.csv", "runs": 1, "steps": 0})
    assert opdyn.final_state(runs.squeeze()).names == ("ann", "max", "zoe")


@pytest.mark.parametrize(
    ("rule", "column"), [("adaptive_voter", "acquaintances"), ("axelrod", "opinion_1")]
)
def test_a_run_starts_where_a_saved_one_ended(cli, tmp_path, rule, column):
    nx.write_edgelist(nx.les_miserables_graph(), tmp_path / "net.txt", data=False)
    run = ("run", "--update", rule, "--network", "net.txt")
    assert cli(*run, "--steps", 0, "--save", "start.csv")[0] == 0
    assert cli(*run, "--steps", 1000, "--save", "end.csv")[0] == 0
    assert cli(*run, "--steps", 0, "--initial", "end.csv", "--save", "again.csv")[0] == 0
    start, end, again = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("start", "end", "again")
    )
    assert not end[column].equals(start[column])
    pd.testing.assert_frame_equal(again, end)
