"""Whatever a user may call something, and whatever value a parameter has, is stored or refused."""

import numpy as np
import pytest
import xarray as xr

import opdyn

TINY = {"runs": 1, "steps": 1, "model": {"width": 4, "height": 1}}


@opdyn.start
def level(model, rng, up=True, tag=None):
    return opdyn.State(opinion=np.full(model.n_agents, 0.75 if up else 0.25))


def with_model(**settings):
    return TINY | {"model": TINY["model"] | settings}


@pytest.mark.parametrize(
    ("name", "values", "stored"),
    [
        ("level.up", [True], [True]),
        ("level.up", [True, False], [False, True]),
        ("level.tag", ["left"], ["left"]),
        ("level.tag", [None, 2], [np.nan, 2]),
        ("level.tag", [None, False], [np.nan, 0]),
        ("level.tag", ["left", None, 2.5, True], ["left", "none", "2.5", "True"]),
        ("level.tag", [1e300], [1e300]),
        ("level.tag", [str(2**63)], [2.0**63]),
        ("level.tag", [str(2**64 + 1), str(2**64 + 2)], [str(2**64 + 1), str(2**64 + 2)]),
    ],
)
def test_every_kind_of_value_is_a_coordinate(sweep, store, cli, tmp_path, name, values, stored):
    runs = sweep(with_model(start=level) | {"vary": {name: values}})
    fixed = tmp_path / "fixed.zarr"
    sweep(with_model(start=level, **{name: values[0]}), fixed)
    for opened in (runs, xr.open_zarr(store)):
        np.testing.assert_array_equal(opened[name].values.tolist(), stored)
    np.testing.assert_array_equal(xr.open_zarr(fixed)[name], opdyn.open_results(fixed)[name])
    assert cli("verify", store)[0] == cli("verify", fixed)[0] == 0
    for file in ("runs.csv", "runs.nc", "runs.parquet"):
        assert cli("export", store, "--to", file)[0] == 0


@pytest.mark.parametrize("trait", ["samples", "link_from", "agent_threshold", "log"])
def test_a_trait_may_have_the_name_of_a_column(sweep, store, trait):
    runs = sweep(with_model(traits={trait: 0.25}) | {"measure": "variance"})
    assert opdyn.final_state(runs.isel(replicate=0)).traits[trait].tolist() == [0.25] * 4
    assert xr.open_zarr(store)[f"agent_{trait}"].values.tolist() == [0.25] * 4


@opdyn.measure
def agent_w(model, state):
    return 7


@opdyn.measure
def final_variance(model, state):
    return 7


@opdyn.measure
def start_opinion(model, state):
    return 7


@opdyn.start
def zarr(model, rng, json=0.5):
    return opdyn.State(opinion=np.full(model.n_agents, json))


RECORD = {"observables": "variance", "steps": [0]}
START = opdyn.State([0, 1, 2, 3], [0] * 4, [0.5] * 4)


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        (with_model(traits={"w": 1}) | {"measure": agent_w}, "agent_w"),
        (TINY | {"measure": ["variance", final_variance], "record": RECORD}, "final_variance"),
        (TINY | {"measure": start_opinion, "initial": START}, "start_opinion"),
        (with_model(start=zarr), "zarr.json"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_two_things_that_need_one_name_are_refused_before_any_run(
    sweep, store, computed, spec, name
):
    with pytest.raises(opdyn.InputError, match=name):
        sweep(spec)
    assert not computed
    assert not store.exists()


@pytest.mark.parametrize("name", ["agent_w", "start_agent", "start_link", "end", "field"])
def test_a_measure_with_a_name_like_ours_is_stored(sweep, store, tmp_path, name):
    rules = tmp_path / "rules.py"
    rules.write_text(f"import opdyn\n@opdyn.measure\ndef {name}(model, state): return 7\n")
    start = opdyn.State(START.x, START.y, START.opinion, links=[[0, 1]])
    spec = with_model(acquaintances={"degree": 2}) | {"initial": start, "runs": 2}
    runs = sweep(spec | {"rules": rules, "measure": name})
    assert runs[name].values.tolist() == xr.open_zarr(store)[name].values.tolist() == [7, 7]
    assert opdyn.final_state(runs.isel(replicate=0)).traits == {}
