"""Measures that return arrays, and means over time, in stores, merges and exports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn


@opdyn.measure
def column_counts(model, state):
    """Agents at each x."""
    return np.bincount(state.x, minlength=model.width)


@opdyn.measure
def high_opinions(model, state):
    return np.append(0, state.opinion[state.opinion > 0.5])


RECORD = {"observables": [column_counts, "variance"], "steps": [0, 3, 99]}
AVERAGE = {"observables": [column_counts, "variance"], "burn_in": 2, "every": 2}
TAKEN = {"steps": 8, "record": RECORD, "average": AVERAGE, "measure": [column_counts, "variance"]}
SPEC = {"runs": 2, "model": {"height": 2}, "vary": {"width": [3, 5]}} | TAKEN


@pytest.mark.parametrize("keep", ["states", "verdicts"])
def test_arrays_and_averages_are_those_of_single_runs(sweep, store, keep):
    runs = sweep(SPEC | {"keep": keep})
    assert runs["column_counts"].dims == ("width", "replicate", "step", "column_counts_index")
    assert runs["average_variance"].dims == ("width", "replicate")
    for width in (3, 5):
        alone = opdyn.run(opdyn.Model(width=width, height=2), 0, 1, **TAKEN)
        run = runs.sel(width=width, replicate=1)
        assert run["final_column_counts"].count() == width
        run = run.head(column_counts_index=width)
        for name in ("column_counts", "variance"):
            np.testing.assert_array_equal(run[name], alone.series[name])
            np.testing.assert_array_equal(run[f"final_{name}"], alone.measures[name])
            np.testing.assert_array_equal(run[f"average_{name}"], alone.measures[f"average_{name}"])
    names = [name for name in runs if name.endswith(("column_counts", "variance"))]
    xr.testing.assert_equal(xr.open_zarr(store)[names].compute(), runs[names])


def test_each_entry_is_in_every_export(sweep, store, cli, tmp_path):
    runs = sweep(SPEC)
    for table, file in (("runs", "runs.nc"), ("runs", "runs.csv"), ("series", "series.parquet")):
        assert cli("export", store, "--table", table, "--to", file)[0] == 0
    assert cli("export", store, "--table", "summary", "--to", "summary.csv")[0] == 0
    netcdf, csv = xr.load_dataset(tmp_path / "runs.nc"), pd.read_csv(tmp_path / "runs.csv")
    for name in ("column_counts", "final_column_counts", "average_column_counts"):
        xr.testing.assert_equal(netcdf[name].variable, runs[name].variable)
    series = pd.read_parquet(tmp_path / "series.parquet").query("step == 3")
    for k in range(5):
        entry = runs.isel(column_counts_index=k).sel(step=3).stack(row=["width", "replicate"])
        np.testing.assert_array_equal(csv[f"column_counts_3_{k}"], entry["column_counts"])
        np.testing.assert_array_equal(series[f"column_counts_{k}"], entry["column_counts"])
        np.testing.assert_allclose(
            csv[f"average_column_counts_{k}"], entry["average_column_counts"]
        )


def test_parts_with_arrays_of_other_lengths_merge(sweep, store, tmp_path):
    parts = [tmp_path / "3.zarr", tmp_path / "5.zarr"]
    for part in parts:
        sweep(SPEC | {"vary": {"width": [int(part.stem)]}}, part)
    assert_same_runs(opdyn.merge(parts, store), sweep(SPEC, tmp_path / "whole.zarr"))


def test_a_later_array_may_differ_in_length_from_run_to_run(sweep, computed):
    sweep(SPEC, runs=6)
    runs = sweep(SPEC | {"measure": high_opinions}, runs=6)
    assert len(computed) == 12
    high = runs["opinion"].where(runs["opinion"] > 0.5)
    assert {0, 6} <= set(high.count("agent").values.ravel())
    np.testing.assert_allclose(runs["high_opinions"].sum("high_opinions_index"), high.sum("agent"))
    assert runs["average_column_counts"].sum("column_counts_index").values.min() == pytest.approx(6)


@opdyn.stop
def at_once(model, state, step):
    return True


def test_a_run_that_ends_before_the_burn_in_has_no_average(sweep):
    runs = sweep({key: SPEC[key] for key in SPEC.keys() - {"steps"}} | {"until": at_once})
    assert runs["average_column_counts"].isnull().all()
    assert runs["final_column_counts"].sum() == 2 * (6 + 10)


@pytest.mark.parametrize(
    ("average", "message"),
    [
        (AVERAGE | {"burn_in": 3}, r"average\.burn_in is 2"),
        (AVERAGE | {"every": 1}, r"average\.every is 2"),
        (AVERAGE | {"observables": "variance"}, r"average\.observables is"),
    ],
)
def test_runs_with_other_averages_never_mix(sweep, store, tmp_path, average, message):
    before = sweep(SPEC)
    with pytest.raises(opdyn.InputError, match=message):
        sweep(SPEC | {"average": average})
    sweep(SPEC | {"average": average}, tmp_path / "other.zarr")
    with pytest.raises(opdyn.InputError, match="only parts of one study"):
        opdyn.merge([tmp_path / "other.zarr"], store)
    assert_same_runs(opdyn.open_results(store), before)
