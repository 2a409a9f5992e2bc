import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import assert_same_runs

import opdyn
from opdyn._store.lock import sole_writer, store_status
from opdyn._store.store import Store, inspect_store
from opdyn._store.writer import Writer


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


HARMS = {
    "flipped": flip,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "deleted": lambda path: path.unlink(),
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    for module in ("store", "writer"):
        monkeypatch.setattr(f"opdyn._store.{module}.VALUES_PER_CHUNK", 480)  # four runs
    monkeypatch.setattr("opdyn._store.log._ROWS_PER_CHUNK", 10)


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    ("file", "lost"),
    [
        ("opinion/c.1", 4),
        ("x/c.5", 4),
        ("log/runs/c.2.0", 4),
        ("log/head.json", 0),
        ("log/study.json", 0),
        ("label/c.0.0", 0),
        ("opinion/zarr.json", 0),
        ("zarr.json", 0),
    ],
)
def test_damage_is_found_and_only_that_is_recomputed(
    sweep, small, store, computed, cli, file, lost, harm
):
    before = sweep(small).compute()
    HARMS[harm](store / file)
    exit_status, output, _ = cli("verify", store, "--json")
    assert (exit_status, json.loads(output)["lost_runs"]) == (1, lost)
    assert_same_runs(sweep(small), before)
    assert len(computed) == 24 + lost
    assert cli("verify", store)[0] == 0
    assert xr.open_zarr(store).load()["label"].values.tolist() == before["label"].values.tolist()


def test_a_new_store_is_just_as_its_checksums_say(sweep, small, store):
    sweep(small | {"measure": "entropy"})
    assert inspect_store(Store(store)).is_as_written


def test_a_value_rewritten_through_zarr_is_found(sweep, small, store):
    sweep(small)
    zarr.open_array(store / "opinion")[130] = 0.123
    assert len(inspect_store(Store(store)).lost) == 1


def test_a_lost_chunk_is_never_read_as_data(sweep, small, store):
    runs = sweep(small)
    (store / "opinion/c.0").unlink()
    with pytest.raises(opdyn.RunError, match="damaged"):
        runs["opinion"].compute()
    assert np.isnan(xr.open_zarr(store)["opinion"][:480]).all()


def test_a_store_that_lost_its_head_keeps_its_runs(sweep, small, store, computed):
    before = sweep(small).compute()
    for copy in store.glob("log/head*"):
        copy.unlink()
    assert_same_runs(sweep(small), before)
    assert len(computed) == 24


def test_a_lost_column_is_recomputed(sweep, small, store):
    before = sweep(small).compute()
    shutil.rmtree(store / "y")
    assert_same_runs(sweep(small), before)


def test_a_batch_whose_commit_fails_is_not_in_the_store(sweep, small, store, monkeypatch, tmp_path):
    before, update = sweep(small).compute(), Writer.update_head

    def full_disk(writer, **changes):
        if "rows" in changes:
            raise OSError(28, "No space left on device")
        update(writer, **changes)

    with monkeypatch.context() as patch, pytest.raises(opdyn.RunError, match="No space left"):
        patch.setattr(Writer, "update_head", full_disk)
        sweep(small, runs=20)
    assert_same_runs(opdyn.open_results(store), before)
    assert inspect_store(Store(store)).is_clean
    assert_same_runs(sweep(small, runs=20), sweep(small, tmp_path / "fresh.zarr", runs=20))


def test_a_second_writer_is_told_who_the_first_is(sweep, small, store):
    sweep(small)
    with sole_writer(store):
        assert store_status(store)["writer"].startswith("process ")
        with pytest.raises(opdyn.InputError, match=r"being written by process \d+ of"):
            sweep(small)
    (store / "log/writer.txt").write_text("process 1, long dead")
    assert store_status(store)["writer"] is None


def test_a_folder_of_other_files_is_left_alone(sweep, small, tmp_path):
    (tmp_path / "thesis.tex").write_text("precious")
    with pytest.raises(opdyn.InputError, match="not an opdyn store"):
        sweep(small, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_runs_whose_store_was_replaced_say_so(sweep, small, store):
    old = sweep(small, runs=2)
    store.rename(store.with_name("old.zarr"))
    sweep(small | {"seed": 4}, runs=2)
    with pytest.raises(opdyn.RunError, match="was replaced by another store"):
        opdyn.final_state(old.isel(threshold=0, replicate=1))


def test_dropped_states_outlast_their_store(sweep, small, store):
    old = sweep(small | {"keep": "verdicts"}, runs=2).sel(threshold=0.25, replicate=1)
    store.rename(store.with_name("old.zarr"))
    sweep(small | {"seed": 4}, runs=3)
    alone = opdyn.run(opdyn.Model(**small["model"], threshold=0.25), 3, 1)
    assert opdyn.final_state(old) == alone.state
