from unittest.mock import Mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn


@opdyn.measure
def oldest(model, state):
    return state.traits["age"].max() if state.traits else np.nan


RECORD = {"observables": "variance", "steps": [0, 5]}


def test_a_measure_added_later_simulates_nothing(sweep, small, store, computed, cli, tmp_path):
    spec = small | {"record": RECORD, "cases": [{}, {"traits.age": {"uniform": [-9, -1]}}]}
    sweep(spec)
    sweep(spec | {"measure": ["variance"]})
    runs = sweep(spec | {"measure": [oldest, "variance"]})
    assert len(computed) == 48
    assert_same_runs(runs, sweep(spec | {"measure": [oldest, "variance"]}, tmp_path / "fresh.zarr"))

    turns = np.exp(2j * np.pi * runs["opinion"].values).mean(-1)
    np.testing.assert_allclose(runs["final_variance"], 1 - abs(turns), atol=1e-12)
    np.testing.assert_array_equal(runs["oldest"][1], runs["agent_age"][1].max("agent"))
    np.testing.assert_array_equal(xr.open_zarr(store)["oldest"], runs["oldest"])
    assert cli("verify", store)[0] == cli("export", store, "--to", "runs.csv")[0] == 0
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "runs.csv")["oldest"], runs["oldest"].values.ravel()
    )


def test_a_later_measure_sees_each_runs_own_network(sweep, tmp_path):
    spec = {
        "runs": 3,
        "model": {"n_agents": 50},
        "vary": {"network": ["random", nx.path_graph(50)]},
    }
    sweep(spec)
    spec["measure"] = "n_clusters"
    assert_same_runs(sweep(spec), sweep(spec, tmp_path / "fresh.zarr"))


def test_a_measure_with_other_parameters_is_computed_again(sweep, small, computed, tmp_path):
    spec = small | {"measure": "major_clusters"}
    runs = sweep(spec | {"model": small["model"] | {"major_clusters.share": 0.999}})
    assert runs["major_clusters"].max() == 1
    runs = sweep(spec)
    assert len(computed) == 24
    assert runs["major_clusters"].max() > 1
    assert_same_runs(runs, sweep(spec, tmp_path / "fresh.zarr"))


@pytest.fixture
def scaled(small, tmp_path):
    """Writes a measure that returns the mean opinion times a factor, and gives a sweep with it."""

    def spec(factor, **keys):
        rules = tmp_path / f"rules{factor}.py"
        body = f"return {factor} * state.opinion.mean()"
        rules.write_text(f"import opdyn\n@opdyn.measure\ndef mine(model, state): {body}\n")
        measures = {"rules": rules, "measure": ["entropy", "mine", "variance"]}
        return small | {"runs": 2, "record": RECORD} | measures | keys

    return spec


@pytest.mark.parametrize("keep", ["states", "verdicts"])
def test_an_edited_measure_is_computed_again(sweep, scaled, store, computed, cli, keep):
    first = sweep(scaled(1, keep=keep))
    for factor in (2, 3, 1):
        runs = sweep(scaled(factor, keep=keep))
        np.testing.assert_allclose(runs["mine"], factor * first["mine"])
        np.testing.assert_array_equal(xr.open_zarr(store)["mine"], runs["mine"])
        assert f"return {factor} *" in runs.attrs["rules"]
    assert len(computed) == 4
    assert_same_runs(runs, first)
    assert cli("verify", store)[0] == 0


def test_old_values_of_an_edited_measure_never_come_back(sweep, scaled, store, monkeypatch):
    first = sweep(scaled(1))
    with monkeypatch.context() as patch:
        patch.setattr("opdyn._store.writer.Writer.replace_samples", Mock(side_effect=OSError))
        with pytest.raises(opdyn.RunError):
            sweep(scaled(2))
    assert_same_runs(opdyn.open_results(store).drop_vars("mine"), first.drop_vars("mine"))
    assert opdyn.open_results(store)["mine"].isnull().all()

    copy = store.with_name("copy.zarr")
    assert opdyn.merge([store], copy)["mine"].isnull().all()
    np.testing.assert_allclose(sweep(scaled(2), copy)["mine"], 2 * first["mine"])
    np.testing.assert_allclose(opdyn.merge([copy], store)["mine"], 2 * first["mine"])


def test_an_edited_measure_is_refused_if_it_is_recorded(sweep, scaled):
    record = {"observables": "mine", "steps": [1]}
    sweep(scaled(1, record=record))
    with pytest.raises(opdyn.InputError, match="the code of measure mine"):
        sweep(scaled(2, record=record))
