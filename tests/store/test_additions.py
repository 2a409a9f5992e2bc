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


@pytest.mark.parametrize("more_runs", [0, 1])
@pytest.mark.parametrize("name", ["groups", "steps", "first_agent"])
def test_values_written_into_one_of_our_variables_are_kept(
    sweep, small, store, cli, name, more_runs
):
    sweep(small)
    ours = xr.open_zarr(store)[name].compute()
    mine = np.arange(100, 124).reshape(2, 12)
    xr.Dataset({name: (("threshold", "replicate"), mine)}).to_zarr(store, mode="a")
    sweep(small, runs=12 + more_runs)
    plain = xr.open_zarr(store)
    np.testing.assert_array_equal(plain[f"{name}_old"], mine)
    np.testing.assert_array_equal(plain[name][:, :12], ours)
    assert cli("verify", store)[0] == 0


@pytest.mark.parametrize("separator", ["/", "."])
@pytest.mark.parametrize("name", ["groups", "entropy", "opinion", "agent_threshold"])
def test_an_array_of_any_name_is_kept(sweep, small, store, cli, name, separator):
    small |= {"runs": 1, "steps": 1}
    sweep(small | {"keep": "verdicts"})
    options = {"chunk_key_encoding": {"name": "default", "separator": separator}}
    mine = np.array([4.0, 5.0])
    zarr.create_array(store / name, data=mine, dimension_names=["k"], overwrite=True, **options)
    runs = sweep(small | {"measure": "entropy"})
    plain = xr.open_zarr(store)
    np.testing.assert_array_equal(plain[f"{name}_old" if name in runs else name], mine)
    assert plain["opinion"].count() == runs["opinion"].count() == 240
    assert cli("verify", store)[0] == 0


@pytest.mark.parametrize(
    "growth",
    [
        {"vary": {"threshold": [0.25, 0.45], "convergence": [0.5]}},
        {"cases": [{"width": 40}, {"width": 30}]},
    ],
)
def test_values_never_come_to_lie_under_a_point_that_is_new(sweep, small, store, growth):
    steps = sweep(small | {"runs": 2})["steps"].reset_coords(drop=True)
    mine = xr.Dataset({"twice": 2 * steps, "mean": steps.mean("replicate")})
    mine.to_zarr(store, mode="a")
    runs = sweep(small | {"runs": 2} | growth)
    plain = xr.open_zarr(store)
    for name in mine:
        assert not set(plain[name].dims) & set(runs["steps"].dims)
        np.testing.assert_array_equal(plain[name].sel(threshold_old=0.45), mine[name][1])


def test_values_in_another_order_keep_their_coordinate(sweep, small, store):
    steps = sweep(small)["steps"].reset_coords(drop=True)
    steps.sel(threshold=[0.45, 0.25]).rename("mine").to_zarr(store, mode="a")
    sweep(small)
    plain = xr.open_zarr(store)
    assert plain["threshold"].values.tolist() == [0.25, 0.45]
    np.testing.assert_array_equal(plain["mine"].sel(threshold_old=0.45), steps.sel(threshold=0.45))


def test_a_variable_stays_as_it_is_while_its_points_do(sweep, small, store):
    steps = sweep(small)["steps"].reset_coords(drop=True)
    steps.mean("replicate").rename("mean").to_zarr(store, mode="a")
    sweep(small | {"measure": "entropy"}, runs=13)
    assert xr.open_zarr(store)["mean"].dims == ("threshold",)
