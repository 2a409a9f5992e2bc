"""Rules that do not give the same run again are refused, whatever the reason, and sound ones pass.

The rules here get their values from an installed module, where no look at their code can see them.
"""

import importlib
import itertools
import sys

import numpy as np
import pytest
from helpers import assert_same_runs

import opdyn
from opdyn._simulation import simulation
from opdyn._sweep import pools

RULES = """
import importlib
import opdyn

def outside(name):
    return importlib.import_module("outside_values").values[name]()

@opdyn.start
def spread(model, rng, weight=1.0):
    opinion = rng.random(model.n_agents)
    if outside("fails") and opinion[0] < 0.5:
        raise ValueError("a bad draw")
    opinion[1] = weight * outside("start") % 1
    return opdyn.State(opinion=opinion)

@opdyn.stop
def enough(model, state, step):
    return step >= outside("stop")

@opdyn.measure
def along(model, state):
    return outside("series")

@opdyn.measure
def at_end(model, state):
    return state.opinion.mean() + outside("measure")
"""
CULPRITS = [
    ("start", "start spread"),
    ("stop", "stop enough"),
    ("series", "measure along"),
    ("measure", "measure at_end"),
]


@pytest.fixture
def values(tmp_path, monkeypatch):
    """The functions from which the rules get their values, by name."""
    (tmp_path / "outside_values.py").write_text("values = {}")
    monkeypatch.syspath_prepend(tmp_path)
    values = importlib.import_module("outside_values").values
    values |= dict.fromkeys(("start", "series", "measure", "fails"), lambda: 0) | {
        "stop": lambda: 4
    }
    yield values
    del sys.modules["outside_values"]


@pytest.fixture
def spec(tmp_path, values):
    (tmp_path / "rules.py").write_text(RULES)
    return {
        "rules": tmp_path / "rules.py",
        "runs": 3,
        "model": {"width": 20, "height": 3, "start": "spread"},
        "until": "enough",
        "record": {"observables": "along", "steps": [0, 1]},
        "measure": "at_end",
    }


def files_of(store):
    files = (file for file in store.rglob("*") if file.is_file() and "writer" not in file.name)
    return {file: file.read_bytes() for file in files}


@pytest.mark.parametrize("runs", [3, 5])
@pytest.mark.parametrize(("name", "culprit"), CULPRITS)
def test_a_rule_whose_data_has_changed_is_refused_until_it_is_changed_back(
    sweep, spec, values, store, name, culprit, runs
):
    sweep(spec)
    before, original, values[name] = files_of(store), values[name], lambda: 7.25
    with pytest.raises(opdyn.InputError, match=f"repeat: {culprit} .*change it back"):
        sweep(spec, runs=runs)
    assert files_of(store) == before
    values[name] = original
    assert sweep(spec, runs=runs)["steps"].count() == runs


@pytest.mark.parametrize(("name", "culprit"), CULPRITS)
def test_a_rule_that_does_not_repeat_is_refused_before_there_is_a_store(
    sweep, spec, values, store, name, culprit, monkeypatch
):
    """The value holds within a run, so that asking the rule twice in a row would not show it."""
    begun = []

    def start_of(*arguments, working=simulation.start_of):
        begun.append(arguments)
        return working(*arguments)

    monkeypatch.setattr(simulation, "start_of", start_of)
    values[name] = lambda: 9 - 1.3 * len(begun)
    with pytest.raises(opdyn.InputError, match=f"computed twice: {culprit} .*rng"):
        sweep(spec)
    assert not store.exists()


def test_a_change_is_noticed_at_the_only_point_that_it_affects(sweep, spec, values):
    sweep(spec | {"vary": {"spread.weight": [0, 1]}})
    values["start"] = lambda: 0.25
    with pytest.raises(opdyn.InputError, match="start spread"):
        sweep(spec | {"vary": {"spread.weight": [2]}})


def test_a_new_point_or_measure_of_an_old_store_is_tried_too(sweep, spec, values):
    values["start"] = values["measure"] = np.random.default_rng(0).random
    spec |= {"measure": [], "vary": {"spread.weight": [0]}}
    sweep(spec)
    with pytest.raises(opdyn.InputError, match="start spread"):
        sweep(spec | {"vary": {"spread.weight": [0, 1]}})
    with pytest.raises(opdyn.InputError, match="measure at_end"):
        sweep(spec | {"measure": "at_end"})


@pytest.mark.parametrize("keep", ["states", "verdicts"])
def test_a_measure_is_checked_where_it_is_the_only_rule(sweep, spec, small, values, keep):
    spec = small | {"rules": spec["rules"], "measure": "at_end", "keep": keep}
    assert_same_runs(sweep(spec), sweep(spec))
    values["measure"] = lambda: 1e-6
    with pytest.raises(opdyn.InputError, match="measure at_end"):
        sweep(spec)


@opdyn.measure
def moved(model, state):
    return abs(state.opinion - state.first_opinion).mean() + state.to_networkx().degree[0]


def test_a_sound_measure_sees_the_same_in_a_stored_state_as_in_a_new_one(sweep, tmp_path):
    spec = {"runs": 3, "steps": 5, "model": {"network": "random", "n_agents": 30}}
    sweep(spec)
    spec["measure"] = moved
    sweep(spec, tmp_path / "fresh.zarr")
    assert_same_runs(sweep(spec), sweep(spec, tmp_path / "fresh.zarr"))


def test_a_rule_that_fails_some_runs_fails_only_those(sweep, spec, values, store):
    values["fails"] = lambda: True
    for _ in range(2):
        with pytest.raises(opdyn.RunError, match=r"(?s)runs failed.*a bad draw"):
            sweep(spec, runs=12)
    assert 0 < opdyn.open_results(store)["steps"].count() < 12


def test_a_long_run_is_cut_short_for_the_trial(sweep, spec, values, monkeypatch):
    monkeypatch.setattr("opdyn._sweep.repeatability._SECONDS_TO_TRY", 1e-9)
    calls = itertools.count()
    values["stop"] = lambda: next(calls) * 0 + 200
    assert sweep(spec, runs=1)["steps"] == 200
    assert 201 < next(calls) < 250


def test_a_rule_that_kills_its_process_spares_the_sweep_and_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(pools._SETTINGS, "distributed.scheduler.allowed-failures", 0)  # quicker
    (tmp_path / "rules.py").write_text(
        "import os, opdyn\n@opdyn.measure\ndef fatal(model, state):\n    os._exit(3)\n"
    )
    spec = {"rules": tmp_path / "rules.py", "runs": 1, "steps": 1, "measure": "fatal"}
    with pytest.raises(opdyn.RunError, match=r"KilledWorker \(status 3\)"):
        opdyn.sweep(spec, tmp_path / "runs.zarr", workers=1)


def test_a_stored_rule_that_is_now_refused_gets_cures_that_work(sweep, tmp_path, store, cli):
    """A rule that reads a file made stores in release 1.1.0. Here it begins to read one later."""
    (tmp_path / "rules.py").write_text(
        "import glob, opdyn\n@opdyn.measure\ndef size(model, state):\n"
        f"    return sum(len(open(file).read()) for file in glob.glob('{tmp_path}/*.txt'))\n"
    )
    spec = {"rules": tmp_path / "rules.py", "runs": 1, "steps": 1, "measure": "size"}
    sweep(spec)
    (tmp_path / "data.txt").touch()
    refusal = r"size reads .*constant.*; then use a new store\. With --replace"
    with pytest.raises(opdyn.InputError, match=refusal):
        sweep(spec)
    status, _, errors = cli("replay", store, "--run", "0", "--stored-rules")
    assert status == 1
    assert f"try opdyn {opdyn.__version__}" in errors
    assert "measure size reads" in errors
