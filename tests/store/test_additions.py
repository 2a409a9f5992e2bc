"""What users add to a store with xarray or Zarr."""

import numpy as np
import pytest
import xarray as xr
import zarr

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")


def add_own_dimension(store):
    xr.Dataset({"mine": ("k", [4, 5])}).to_zarr(store, mode="a")


def add_by_writing_everything_back(store):
    runs = xr.open_zarr(store)
    runs.assign(mine=("k", [4, 5])).to_zarr(store, mode="a")


@pytest.mark.parametrize("add", [add_own_dimension, add_by_writing_everything_back])
def test_additions_are_no_damage_and_outlive_a_sweep(sweep, small, store, cli, add):
    small |= {"vary": {"threshold": [0.05]}, "steps": 1}  # so that `bands` is all NaN
    sweep(small)
    add(store)
    xr.Dataset({"fit": ("k", [1.5])}).to_zarr(store, group="analysis/fits", mode="a")
    zarr.open_array(store / "steps").attrs["units"] = "steps"
    zarr.open_group(store).attrs["author"] = "me"
    (store / "label/notes.txt").write_text("precious")
    assert cli("verify", store)[0] == 0

    sweep(small, runs=13)
    assert cli("verify", store)[0] == 0
    for consolidated in (True, False):
        plain = xr.open_zarr(store, consolidated=consolidated)
        assert plain["mine"].values.tolist() == [4, 5]
        assert (plain.attrs["author"], plain["steps"].attrs["units"]) == ("me", "steps")
        assert plain["steps"].count() == 13
    assert xr.open_zarr(store, group="analysis/fits")["fit"].values.tolist() == [1.5]
    assert (store / "label/notes.txt").read_text() == "precious"


def test_a_sweep_with_nothing_to_do_restores_the_attributes_that_xarray_wiped(sweep, small, store):
    sweep(small)
    add_own_dimension(store)
    sweep(small)
    assert xr.open_zarr(store).attrs["seed"] == 3


def test_a_variable_keeps_its_coordinates_when_the_grid_grows(sweep, small, store, caplog):
    steps = sweep(small)["steps"].reset_coords(drop=True)
    (2 * steps).rename("twice").to_zarr(store, mode="a")
    sweep(small | {"vary": {"threshold": [0.25, 0.35, 0.45]}}, runs=13)
    plain = xr.open_zarr(store)
    kept = plain["twice"].sel(threshold_old=0.45, replicate_old=range(12))
    np.testing.assert_array_equal(kept, 2 * steps.sel(threshold=0.45))
    assert plain["steps"].shape == (3, 13)
    assert "twice, which now lies along threshold_old" in caplog.text


def test_a_variable_whose_name_the_sweep_comes_to_need_is_renamed(sweep, small, store, caplog):
    sweep(small | {"steps": 1})  # its points will have no initial_draw
    xr.Dataset({"initial_draw": ("k", [4, 5]), "error": ("k", [6, 7])}).to_zarr(store, mode="a")
    sweep(small | {"steps": 1, "vary": small["vary"] | {"initial_draw": [1, 2]}})
    plain = xr.open_zarr(store)
    np.testing.assert_array_equal(plain["initial_draw"], [np.nan, 1, 2])
    found = [plain[name].values.tolist() for name in ("initial_draw_old", "error")]
    assert found == [[4, 5], [6, 7]]
    assert "yours is now initial_draw_old" in caplog.text
