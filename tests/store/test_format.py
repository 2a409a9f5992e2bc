"""The stores in `frozen/` were written by released versions. Never make them anew."""

import csv
import json
import shutil
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn
from opdyn._store.legacy import outdated_points
from opdyn._store.rows import state_crc, state_to_values
from opdyn._store.store import Store
from opdyn._sweep.replay import repeats, replay_run, stored_rules
from opdyn._version import FORMAT_VERSION

FROZEN = sorted(Path(__file__).with_name("frozen").glob("*.zip"))


@pytest.fixture(params=FROZEN, ids=lambda path: path.stem)
def frozen(request, tmp_path):
    """A folder with sweep.yaml, the store that it gave, and that store's export."""
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


@pytest.fixture
def spec(frozen):
    """The frozen store's sweep file, with the upgrade step for named shares that have a start."""
    file = frozen / "sweep.yaml"
    file.write_text(file.read_text().replace("{share: 0.1,", "{share: 0.1, pick: first,"))
    return file


def exported(file):
    """The text of each cell. Release 1.1.0 wrote periods as fractions."""
    with file.open(newline="") as lines:
        return [
            [
                (k, float(Fraction(v)) if k.startswith("period_") and v else v)
                for k, v in row.items()
            ]
            for row in csv.DictReader(lines)
        ]


def test_there_are_frozen_stores():
    assert FROZEN


def test_a_released_store_opens_whole(frozen, cli):
    assert cli("verify", "store.zarr")[0] == 0
    assert cli("export", "store.zarr", "--to", "now.csv")[0] == 0
    now, then = exported(frozen / "now.csv"), exported(frozen / "export.csv")
    added = {"rounds", "rounds_"} - dict(then[0]).keys()
    assert [[cell for cell in row if cell[0] not in added] for row in now] == then


def test_a_released_store_has_the_rounds_of_its_models(frozen):
    runs = opdyn.open_results(frozen / "store.zarr")
    steps_a_round = opdyn.apply(lambda model, state: model.parts.steps_per_round, runs)
    np.testing.assert_array_equal(
        runs.get("rounds_", runs["rounds"]), runs["steps"] / steps_a_round
    )


def test_released_runs_keep_their_bits(frozen):
    """Only a named correction may change a label, a stop or a measure, and none changes a state."""
    store = Store(frozen / "store.zarr")
    index, rules = store.index(), stored_rules(store)
    outdated = outdated_points(store, index)
    for row in index.take():
        if row["point"] in outdated:
            state = replay_run(store, row, rules).result.state
            assert state_crc(state_to_values(state)) == store.state_crc(row)
        else:
            assert repeats(store, row, rules)


def test_a_released_store_grows_into_what_a_new_sweep_gives(frozen, spec, sweep, computed, cli):
    path = frozen / "store.zarr"
    index = (old := Store(path)).index()
    kept = old.metadata.cells.keys() - outdated_points(old, index).keys()
    runs = sweep(spec, path, runs=4)
    assert (runs["steps"].count("replicate") == 4).all()
    assert len(computed) == runs["steps"].size - np.isin(index.take()["point"], list(kept)).sum()
    assert_same_runs(runs, sweep(spec, frozen / "new.zarr", runs=4))
    assert cli("verify", path)[0] == 0
    assert not list(path.glob("*_old"))
    # Release 1.1.0 would misread it, and so must refuse it.
    assert xr.open_zarr(path).attrs["format_version"] == FORMAT_VERSION > 2


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
def test_a_released_store_keeps_values_that_a_user_wrote_into_it(frozen, spec, sweep):
    path = frozen / "store.zarr"
    mine = xr.full_like(xr.open_zarr(path)["groups"].reset_coords(drop=True).compute(), 77)
    mine.to_zarr(path, mode="a")
    sweep(spec, path)
    assert (xr.open_zarr(path)["groups_old"] == 77).all()
    assert [folder.name for folder in path.glob("*_old")] == ["groups_old"]


def test_a_released_store_whose_default_has_changed_is_refused_by_name(sweep, tmp_path):
    shutil.unpack_archive(FROZEN[0].with_name("format-1-variants.zip"), tmp_path)
    with pytest.raises(opdyn.InputError, match=r"zealots\.pick is first in the store"):
        sweep(tmp_path / "sweep.yaml", tmp_path / "store.zarr")


def test_rules_whose_names_opdyn_has_since_taken_keep_them(sweep, tmp_path):
    shutil.unpack_archive(FROZEN[0].with_name("format-2-names.zip"), tmp_path)
    runs = sweep(tmp_path / "sweep.yaml", tmp_path / "store.zarr", runs=3)
    for opened in (runs, xr.open_zarr(tmp_path / "store.zarr")):
        np.testing.assert_array_equal(opened["rounds"], runs["opinion"].max("agent"))
        np.testing.assert_allclose(opened["average"], runs["opinion"].mean("agent"))
        assert (opened["final_histogram"] == (runs["opinion"] < 0.4).sum("agent")).all()
        assert (opened["rounds_"] == opened["steps"]).all()
        assert (opened["steps"] == 7).all()
        assert opened["start"].values.tolist() == ["update", "update", "voter"]
        assert "update" not in opened.variables


def test_a_newer_format_is_refused(sweep, small, store, cli):
    sweep(small)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = FORMAT_VERSION + 1
    (store / "zarr.json").write_text(json.dumps(root))
    for command in (["status"], ["verify"], ["export", "--to", "x.csv"]):
        status, _, errors = cli(*command, store)
        assert status == 2
        assert "upgrade opdyn" in errors


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_finds_verdicts_states_and_provenance(sweep, small, store, consolidated):
    ours = sweep(small | {"vary": {"width": [30, 40]}}).sel(width=40, replicate=3)
    plain = xr.open_zarr(store, consolidated=consolidated)
    run = plain.sel(width=40, replicate=3).compute()
    agents = slice(int(run["first_agent"]), int(run["first_agent"] + run["n_agents"]))
    assert opdyn.State(
        *(plain[name][agents] for name in ("x", "y", "opinion"))
    ) == opdyn.final_state(ours)
    assert run["label"].item() == ours["label"].item()
    assert (plain.attrs["seed"], plain.attrs["until"], run["threshold"]) == (3, "decided", 0.49)
    assert json.loads(plain.attrs["history"])[0]["numpy"] == np.__version__


def test_variants_share_a_store_and_come_back_whole(sweep, small):
    cases = [{"radius": 0}, {"acquaintances": {"degree": 2}}, {"convergence": {"uniform": [0, 1]}}]
    runs = sweep(small | {"runs": 2, "vary": {}, "cases": cases})
    for k, case in enumerate(cases):
        alone = opdyn.run(opdyn.Model(**small["model"], **case), 3, 1).state
        assert opdyn.final_state(runs.sel(case=k, replicate=1)) == alone
    network = nx.Graph(opdyn.final_state(runs.sel(case=1, replicate=0)).links.tolist())
    assert network.number_of_edges() == 120


def test_a_network_comes_back_with_its_own_weights_and_attributes(sweep, store):
    graph = nx.Graph([("a", "b", {"weight": 2}), ("b", "c", {"weight": 1})])
    graph.add_edge("a", "a", weight=3)
    nx.set_node_attributes(graph, {"a": "left", "b": "left", "c": "right"}, "party")
    sweep({"model": {"network": graph}, "runs": 1, "steps": 1})
    stored = opdyn.final_state(opdyn.open_results(store).isel(replicate=0)).to_networkx()
    assert dict(stored.nodes("party")) == dict(graph.nodes("party"))
    assert (stored["a"]["a"]["weight"], stored["a"]["b"]["weight"]) == (3, 2)


def test_a_function_is_applied_to_each_final_state(sweep, small):
    runs = sweep(small | {"vary": {"width": [30, 40]}})
    labels = opdyn.apply(lambda model, state: opdyn.classify(model, state).label, runs)
    assert (labels == runs["label"]).all()
    means = opdyn.apply(lambda model, state: state.opinion.mean(), runs)
    xr.testing.assert_allclose(means, runs["opinion"].mean("agent").compute())
    ends = opdyn.apply(lambda model, state: [state.x.min(), state.x.max()], runs.sel(replicate=0))
    assert ends.shape == (2, 2)
