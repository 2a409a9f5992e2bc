"""Stores whose runs fill little of their box, and datasets that cannot be written."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_runs
from hypothesis import given
from hypothesis import strategies as st

import opdyn
from opdyn._store import dataset
from opdyn._store.view import Layout, SparseArray

TINY = {"steps": 1, "model": {"width": 2, "height": 1}}


@given(st.lists(st.integers(1, 6), min_size=1, max_size=3), st.integers(0, 99), st.data())
def test_a_spread_is_the_array_that_numpy_would_hold(shape, seed, data):
    random = np.random.default_rng(seed)
    dense = np.where(random.random(shape) < 0.3, random.integers(1, 9, shape), 0)
    places = np.flatnonzero(dense)
    spread = SparseArray(Layout(dense.shape, places, np.arange(len(places))), dense.flat[places], 0)
    key = tuple(data.draw(st.slices(n) | st.integers(0, n - 1)) for n in shape)
    np.testing.assert_array_equal(spread[key], dense[key], strict=True)
    assert sum(dense[tile].sum() for tile in spread.layout.tiling(4)[1]) == dense.sum()


def test_an_uneven_store_reads_the_same_however_it_is_held(
    sweep, store, cli, tmp_path, monkeypatch
):
    spec = TINY | {"record": {"observables": ["global_order"], "steps": [0, 1]}}
    sweep(spec | {"runs": 30, "vary": {"d": [0.1], "g": [1]}})
    grid = spec | {"runs": 1, "vary": {"d": [0.2, 0.3, 0.4], "g": [0.25, 0.5, 0.75]}}
    dense, plain = sweep(grid).compute(), xr.open_zarr(store).compute()
    cli("export", store, "--to", "dense.csv")

    monkeypatch.setattr("opdyn._store.view._SMALL_BOX", 0)
    monkeypatch.setattr(dataset, "_VALUES_PER_SPARSE_CHUNK", 32)
    (store / "zarr.json").unlink()
    sparse = sweep(grid)
    assert sparse["label"].chunks
    assert_same_runs(sparse.drop_vars("run"), dense.drop_vars("run"))
    assert_same_runs(xr.open_zarr(store), plain)
    place = {"threshold": 0.3, "convergence": 0.5, "replicate": 0}
    assert opdyn.final_state(sparse.sel(place)) == opdyn.final_state(dense.sel(place))
    for name in ("sparse.csv", "sparse.nc"):
        assert cli("export", store, "--to", name)[0] == 0
    assert (tmp_path / "sparse.csv").read_text() == (tmp_path / "dense.csv").read_text()
    table, listed = pd.read_csv(tmp_path / "dense.csv"), xr.load_dataset(tmp_path / "sparse.nc")
    for name in ("run", "threshold", "label"):
        assert listed[name].values.tolist() == table[name].tolist()


def test_memory_follows_the_runs_and_not_their_box(sweep, store, cli):
    diagonal = [{"from": 0.01, "to": 0.4, "count": 50}, [0.4]]
    sweep(TINY | {"runs": 1, "vary": {"d": diagonal[0], "g": diagonal[1]}})
    sweep(TINY | {"runs": 1, "vary": {"d": diagonal[1], "g": diagonal[0]}})
    sweep(TINY | {"runs": 500, "vary": {"d": [0.4], "g": [0.4]}})
    cli("export", store, "--to", "runs.csv")  # so that imports do not count
    tracemalloc.start()
    runs = opdyn.open_results(store)
    exported = json.loads(cli("export", store, "--to", "runs.csv", "--json")[1])["runs"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (runs["steps"].size, exported) == (1_250_000, 598)
    assert peak < 5_000_000  # one variable would take 10 MB
    for opened in (runs, xr.open_zarr(store)):
        assert opened["steps"].sel(threshold=0.4, convergence=0.4).count() == 500
        assert opened["label"].isel(threshold=0, convergence=0, replicate=0) == "missing"


def test_a_failed_write_of_the_dataset_leaves_the_old_one(sweep, small, store, cli, monkeypatch):
    sweep(small)
    before, write = xr.open_zarr(store).compute(), dataset._write_chunk

    def full_disk(folder, *rest):
        if folder.name == "steps":
            raise OSError(28, "No space left on device")
        return write(folder, *rest)

    with monkeypatch.context() as patch, pytest.raises(opdyn.RunError, match="No space left"):
        patch.setattr(dataset, "_write_chunk", full_disk)
        sweep(small, runs=13)
    xr.testing.assert_identical(xr.open_zarr(store).compute(), before)
    status, _, errors = cli("verify", store)
    assert (status, "dataset for plain xarray is unfinished" in errors) == (1, True)
    sweep(small, runs=13)
    assert cli("verify", store)[0] == 0
    assert xr.open_zarr(store)["steps"].count() == 26
