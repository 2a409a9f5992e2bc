"""A sweep with no store, and a sweep whose store no longer fits it."""

import json
from pathlib import Path

import pytest
from helpers import assert_same_runs, shell

import opdyn

CHANGES = {
    "seed": {"seed": 4},
    "stop": {"steps": 5},
    "fixed parameter": {"model": {"width": 30, "height": 3}},
    "limit": {"max_steps": 2},
}


def contents(store):
    files = (file for file in store.rglob("*") if file.is_file())
    return {file.relative_to(store): file.read_bytes() for file in files}


def test_a_sweep_needs_no_store_and_keeps_its_states(sweep, small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = sweep(small, None).copy(deep=True)
    assert sweep(small | {"seed": 4}, None).attrs["seed"] == 4
    assert not list(tmp_path.iterdir())
    assert_same_runs(runs, sweep(small))


def test_a_temporary_store_ends_with_python(tmp_path):
    code = "import opdyn, glob; opdyn.sweep({'runs': 1, 'steps': 1}, workers=1); "
    code += "print(glob.glob('opdyn-*/*.zarr'))"
    done = shell(f'python -c "{code}"', tmp_path, TMPDIR=str(tmp_path))
    assert "runs.zarr" in done.stdout, done.stderr
    assert not list(tmp_path.glob("opdyn-*"))


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_the_refusal_names_replace_which_keeps_the_old_store(sweep, small, store, change, caplog):
    sweep(small)
    before = contents(store)
    with pytest.raises(opdyn.InputError, match=r"--replace .*replace=True.* runs\.zarr\.old,"):
        sweep(small | change)
    assert_same_runs(sweep(small | change, replace=True), sweep(small | change, None))
    assert contents(Path(f"{store}.old")) == before
    assert "the old store is now runs.zarr.old" in caplog.text


def test_no_old_store_is_overwritten_and_each_can_still_grow(sweep, small, store):
    for seed in (1, 2, 3):
        sweep(small | {"seed": seed}, replace=True)
    seeds = [opdyn.open_results(f"{store}{end}").attrs["seed"] for end in (".old", ".old2", "")]
    assert seeds == [1, 2, 3]
    assert sweep(small | {"seed": 1}, f"{store}.old", runs=13).sizes["replicate"] == 13


def test_a_store_that_fits_is_not_replaced(sweep, small, store, computed):
    sweep(small)
    sweep(small, runs=13, replace=True)
    assert len(computed) == 2 * 13
    assert list(store.parent.iterdir()) == [store]


def test_neither_a_wrong_sweep_nor_a_folder_of_other_files_is_replaced(sweep, small, store):
    sweep(small)
    with pytest.raises(opdyn.InputError, match="did you mean seed"):
        sweep(small | {"sead": 4}, replace=True)
    with pytest.raises(opdyn.InputError, match="is not an opdyn store"):
        sweep(small, store.parent, replace=True)
    assert list(store.parent.iterdir()) == [store]


def test_a_link_to_a_replaced_store_leads_to_the_new_one(sweep, small, store, tmp_path):
    sweep(small)
    (link := tmp_path / "link.zarr").symlink_to(store)
    sweep(small | {"seed": 4}, link, replace=True)
    assert link.is_symlink()
    assert [opdyn.open_results(f"{store}{end}").attrs["seed"] for end in (".old", "")] == [3, 4]


def test_the_command_replaces_a_store_but_not_in_a_dry_run(cli, sweep, small, store, tmp_path):
    sweep(small)
    (tmp_path / "my.yaml").write_text("{runs: 2, steps: 1}")
    command = ("sweep", "my.yaml", "--store", store, "--workers", 1, "--json")
    status, _, errors = cli(*command, "--dry-run")
    assert status == 2 and "--replace" in errors
    ahead = json.loads(cli(*command, "--dry-run", "--replace")[1])
    assert (ahead["runs"], ahead["stored"], Path(f"{store}.old").exists()) == (2, 0, False)
    done = json.loads(cli(*command, "--replace")[1])
    assert (done["computed"], done["old_store"]) == (2, f"{store}.old")
