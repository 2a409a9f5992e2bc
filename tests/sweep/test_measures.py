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


def test_a_measures_parameters_are_set_like_any_rules_and_never_mixed(sweep, small):
    spec = small | {"measure": "major_clusters"}
    runs = sweep(spec | {"model": small["model"] | {"major_clusters.share": 0.999}})
    assert runs["major_clusters"].max() == 1
    with pytest.raises(opdyn.InputError, match=r"major_clusters\(share=0.999\) is in the store"):
        sweep(spec)
