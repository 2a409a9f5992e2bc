import pickle

import networkx as nx
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn

STATES = ["x", "y", "opinion"]
LEAN = {"keep": "verdicts"}


def test_all_but_the_states_is_kept(sweep, small, store, cli, tmp_path):
    spec = small | {"measure": "entropy", "record": {"observables": "variance", "steps": [0, 9]}}
    runs = sweep(spec | LEAN)
    assert_same_runs(runs, sweep(spec, tmp_path / "full.zarr").drop_vars(STATES))
    assert not (store / "opinion").exists()
    assert xr.open_zarr(store)["entropy"].equals(runs["entropy"])
    assert cli("verify", store)[0] == 0
    assert "identical" in cli("replay", store, "--run", 7)[1]


@pytest.mark.parametrize(
    "model", [{"acquaintances": {"degree": 2}}, {"network": nx.path_graph(30)}]
)
def test_states_are_computed_again_with_one_notice(sweep, model, caplog):
    runs = sweep({"runs": 3, "seed": 5, "model": model | {"n_agents": 30}, "steps": 50} | LEAN)
    caplog.clear()
    for replicate in range(3):
        alone = opdyn.run(opdyn.Model(n_agents=30, **model), 5, replicate, steps=50).state
        assert opdyn.final_state(runs.sel(replicate=replicate)) == alone
    assert caplog.text.count("kept only verdicts, so states are computed again") == 1


@pytest.mark.parametrize("table", ["states", "clusters"])
def test_long_tables_are_the_same(sweep, small, store, cli, tmp_path, table):
    spec = small | {"runs": 2}
    sweep(spec | LEAN), sweep(spec, tmp_path / "full.zarr")
    for name in ("runs", "full"):
        assert cli("export", f"{name}.zarr", "--table", table, "--to", f"{name}.csv")[0] == 0
    assert pd.read_csv(tmp_path / "runs.csv").equals(pd.read_csv(tmp_path / "full.csv"))


def test_a_later_measure_and_then_the_states_are_added(sweep, small, store, caplog, tmp_path):
    full = sweep(small | {"measure": "entropy"}, tmp_path / "full.zarr")
    sweep(small | LEAN)
    assert_same_runs(sweep(small | LEAN | {"measure": "entropy"}), full.drop_vars(STATES))
    assert "kept only verdicts of 24 runs, so their states are computed again" in caplog.text
    assert_same_runs(sweep(small), full)


def test_states_that_are_stored_stay(sweep, small, tmp_path):
    full = sweep(small, tmp_path / "full.zarr")
    sweep(small, runs=5)
    mixed = sweep(small | LEAN)
    assert mixed["opinion"].notnull().all("agent").sum() == 10
    total = lambda model, state: state.opinion.sum()  # noqa: E731
    assert opdyn.apply(total, pickle.loads(pickle.dumps(mixed))).equals(opdyn.apply(total, full))


def test_a_state_that_comes_out_differently_is_refused(sweep, small, monkeypatch):
    run = sweep(small | LEAN).isel(threshold=0, replicate=0)
    monkeypatch.setattr("opdyn._engine.streams.digest", lambda _: 1)
    with pytest.raises(opdyn.RunError, match="came out differently"):
        opdyn.final_state(run)


def test_a_users_rule_runs_only_if_it_is_given(sweep, small, store, tmp_path):
    (rules := tmp_path / "rules.py").write_text(
        "import opdyn\n@opdyn.start\ndef corner(model, rng):\n"
        "    return opdyn.State([0] * 120, [0] * 120, rng.random(120))\n"
    )
    spec = {"runs": 1, "rules": rules, "model": small["model"] | {"start": "corner"}, "steps": 3}
    state = opdyn.final_state(sweep(spec | LEAN))
    with pytest.raises(opdyn.InputError, match="need your rule corner"):
        opdyn.final_state(opdyn.open_results(store))
    assert opdyn.final_state(opdyn.open_results(store, rules=rules)) == state


def test_a_start_that_reads_a_file_still_gives_its_states_unless_they_differ(
    sweep, store, tmp_path
):
    """Release 1.1.0 stored such runs. Here the start begins to read a file after the sweep."""
    (rules := tmp_path / "rules.py").write_text(
        "import glob, opdyn\n"
        "@opdyn.start\n"
        "def level(model, rng):\n"
        f"    found = [float(open(file).read()) for file in glob.glob('{tmp_path}/*.txt')]\n"
        "    return opdyn.State(opinion=[sum(found) or 0.25] * model.n_agents)\n"
        "@opdyn.action\n"
        "def unused_and_refused(me, rng, step, h=1, H=2):\n"
        "    return me.opinion\n"
    )
    model = {"network": "complete", "n_agents": 4, "start": "level"}
    sweep({"rules": rules, "model": model, "runs": 1, "steps": 1} | LEAN)
    (tmp_path / "level.txt").write_text("0.25")
    state = opdyn.final_state(opdyn.open_results(store, rules=rules))
    assert state.opinion.tolist() == [0.25] * 4
    (tmp_path / "level.txt").write_text("0.5")
    with pytest.raises(opdyn.RunError, match="came out differently"):
        opdyn.final_state(opdyn.open_results(store, rules=rules))
