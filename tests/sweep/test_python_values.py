"""What a program gives to a sweep in place of files, and what it gets back."""

import networkx as nx
import numpy as np
import pytest

import opdyn
from opdyn._files.studies import read_study


@opdyn.action
def nudge(me, rng, step, size=0.1):
    return me.opinion + size


def models(**spec):
    return [point.model for point in read_study(spec).points.values()]


@pytest.mark.parametrize(
    "fields",
    [
        {"width": 7, "density": 2, "threshold": {"uniform": [0.1, 0.2]}},
        {"population": {"Zealots": {"share": 0.1, "convergence": 0}}, "acquaintances": {}},
        {"network": nx.path_graph(5), "actions": [nudge.using(size=0.3)]},
    ],
)
def test_a_model_stands_for_its_parameters(fields):
    model, other = opdyn.Model(**fields), opdyn.Model(**fields, convergence=0.5)
    assert models(model=model, vary={"g": np.array([1, 0.5])}) == [model, other]
    assert models(cases=[model, other]) == [model, other]


def test_varying_a_part_of_a_model_keeps_the_rest():
    def model(shortcuts, size):
        network = {"kind": "small_world", "degree": 4, "shortcuts": shortcuts}
        return opdyn.Model(network=network, actions=[nudge.using(size=size)])

    vary = {"network.shortcuts": [0.5], "nudge.size": [0.2, 0.4]}
    assert models(model=model(0, 0.3), vary=vary) == [model(0.5, 0.2), model(0.5, 0.4)]


def test_a_state_and_links_give_the_runs_that_their_files_do(sweep, tmp_path):
    (tmp_path / "start.csv").write_text("x,y,opinion\n0,0,0.1\n1,0,0.2\n2,0,0.4\n")
    (tmp_path / "links.txt").write_text("0 2\n1 0\n")
    friends = {"degree": 1, "rewiring": 1}
    spec = {"runs": 2, "steps": 0, "model": {"X": 3, "Y": 1, "acquaintances": friends}}
    state = opdyn.State(x=[0, 1, 2], opinion=[0.1, 0.2, 0.4])
    files = read_study(spec | {"initial": tmp_path / "start.csv", "links": tmp_path / "links.txt"})
    for links in (np.array([[0, 2], [1, 0]]), [(0, 2), (1, 0)], nx.star_graph(2)):
        point = read_study(spec | {"initial": state, "links": links}).shared
        assert (point.model, point.initial) == (files.shared.model, files.shared.initial)
        assert point.links.tolist() == files.shared.links.tolist() == [[0, 1], [0, 2]]
    with pytest.raises(opdyn.InputError, match="links: 0, 3 must be two different agents"):
        read_study(spec | {"initial": state, "links": np.array([[0, 3]])})

    model = opdyn.Model(width=3, height=1)
    runs = sweep({"runs": 2, "steps": 4, "model": model, "initial": state})
    expected = opdyn.run(model, 0, 1, initial=state, steps=4).state
    assert opdyn.final_state(runs.sel(replicate=1)) == expected


def test_a_function_that_returns_a_dict_gives_a_dataset(sweep, small, monkeypatch):
    def describe(model, state):
        found = {"top": state.opinion.max(), "ends": state.opinion[[0, -1]], "head": state.x[:3]}
        return found | ({"note": "low"} if model.threshold < 0.3 else {})

    monkeypatch.setattr("opdyn._analysis.dataset._VALUES_AT_A_TIME", 150)  # many chunks
    runs = sweep(small | {"steps": 1})
    found = opdyn.apply(describe, runs)
    np.testing.assert_array_equal(found["top"], runs["opinion"].max("agent"))
    np.testing.assert_array_equal(found["ends"], runs["opinion"].isel(agent=[0, -1]))
    np.testing.assert_array_equal(found["head"], runs["x"].isel(agent=slice(3)))
    assert found["note"].count("replicate").values.tolist() == [12, 0]
    assert opdyn.apply(describe, runs.isel(threshold=1, replicate=2))["top"] == found["top"][1, 2]
    with pytest.raises(opdyn.InputError, match="returned the key threshold"):
        opdyn.apply(lambda model, state: {"threshold": 1}, runs)


def test_states_are_read_once_however_many_points_there_are(sweep, monkeypatch):
    from opdyn._store.store import Store

    runs = sweep({"runs": 2, "steps": 0, "model": {"X": 3}, "vary": {"d": np.arange(1, 21) / 50}})
    reads, read = [], Store.values
    monkeypatch.setattr(Store, "values", lambda store, row: reads.append(1) or read(store, row))
    assert opdyn.apply(lambda model, state: model.threshold, runs).count() == 40
    assert len(reads) == 40 * len(["x", "y", "opinion"])
