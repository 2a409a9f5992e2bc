"""Growing and merging stores of an older dynamics, after a correction has changed some runs."""

import contextlib
import json

import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn
from opdyn._files.studies import read_study
from opdyn._store.files import STUDY, read_document, write_document
from opdyn._store.writer import Writer
from opdyn._sweep.pools import Pool
from opdyn._sweep.sweep import sweep_study
from opdyn._version import DYNAMICS_VERSION


@pytest.fixture
def spec(small):
    return small | {"runs": 4}


@pytest.fixture
def old(sweep, spec, store, monkeypatch, computed):
    """A store of the previous dynamics, whose runs at threshold 0.25 were wrong."""
    from opdyn._store.rows import Packer

    add = Packer.add

    def add_wrongly(packer, point, replicate, result, keep_state):
        if computed[-1][0] == 0.25:
            result = opdyn.run(opdyn.Model(**spec["model"]), steps=1)
        add(packer, point, replicate, result, keep_state)

    with monkeypatch.context() as patch:
        patch.setattr(Packer, "add", add_wrongly)
        assert (sweep(spec)["steps"].sel(threshold=0.25) == 1).all()
    study = read_document(store, STUDY)
    write_document(store, STUDY, study | {"dynamics_version": DYNAMICS_VERSION - 1})
    monkeypatch.setattr(
        "opdyn._store.legacy.corrections_since",
        lambda version, point: ["low thresholds"] * (point.model.threshold == 0.25),
    )
    computed.clear()
    return store


def test_only_outdated_runs_are_computed_again(sweep, spec, old, tmp_path, computed, caplog, cli):
    runs = sweep(spec, runs=5)
    assert sorted(computed) == [*((0.25, k) for k in range(5)), (0.45, 4)]
    assert_same_runs(runs, sweep(spec, tmp_path / "fresh.zarr", runs=5))
    assert xr.open_zarr(old).attrs["dynamics_version"] == DYNAMICS_VERSION
    assert cli("verify", old)[0] == 0
    computed.clear()
    sweep(spec, runs=5)
    assert not computed
    assert caplog.text.count("threshold 0.25 are older than a correction to opdyn (low thr") == 1


def test_a_dry_run_counts_outdated_runs_and_keeps_them(spec, old, tmp_path, cli):
    (tmp_path / "s.yaml").write_text(json.dumps(spec))
    assert "4 runs to" in cli("sweep", "s.yaml", "--store", old, "--dry-run")[1]
    assert opdyn.open_results(old)["steps"].count() == 8


@pytest.mark.parametrize("step", ["write the study", "append"])
def test_an_interrupted_update_is_incomplete_and_goes_on(
    sweep, spec, old, tmp_path, monkeypatch, cli, step
):
    def fail_at_the_study(root, name, content):
        write_document(root, name, 1 / 0 if name == STUDY else content)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        if step == "append":
            patch.setattr(Writer, "append", lambda *_, **__: 1 / 0)
        else:
            patch.setattr("opdyn._store.writer.write_document", fail_at_the_study)
        sweep(spec)
    assert not json.loads(cli("status", old, "--json")[1])["complete"]
    assert opdyn.open_results(old)["steps"].sel(threshold=0.25).count() == 0
    assert_same_runs(sweep(spec), sweep(spec, tmp_path / "fresh.zarr"))


@pytest.mark.parametrize(
    ("change", "options", "cure"),
    [
        ({"vary": {"threshold": [0.35]}}, {}, "add those points"),
        ({"runs": 3}, {}, "set runs to at least 4"),
        ({"runs": 9}, {"replicates": range(4, 9)}, "include replicates 0-3"),
    ],
)
def test_a_sweep_that_leaves_out_outdated_runs_is_refused(sweep, spec, old, change, options, cure):
    before = opdyn.open_results(old).compute()
    with pytest.raises(opdyn.InputError, match=f"threshold 0.25 .*low thresholds.*; {cure}"):
        sweep(spec | change, **options)
    assert_same_runs(opdyn.open_results(old), before)


def test_a_merge_takes_a_store_once_it_is_up_to_date(sweep, spec, old, tmp_path):
    later, merged = tmp_path / "later.zarr", tmp_path / "merged.zarr"
    sweep(spec, later, runs=6, replicates=range(4, 6))
    for sources, target in (([old, later], merged), ([later], old)):
        with pytest.raises(opdyn.InputError, match=r"runs.zarr: .*run its own sweep again"):
            opdyn.merge(sources, target)
    sweep(spec)
    whole = sweep(spec, tmp_path / "fresh.zarr", runs=6)
    assert_same_runs(opdyn.merge([old, later], merged), whole)


def test_outdated_runs_are_not_reused(spec, old, client, tmp_path, computed):
    pool = contextlib.nullcontext(Pool(client))
    sweep_study(read_study(spec), tmp_path / "new.zarr", lambda: pool, [old])
    assert sorted(computed) == [(0.25, k) for k in range(4)]


def test_a_store_of_a_newer_dynamics_is_not_grown(sweep, spec, store):
    sweep(spec)
    study = read_document(store, STUDY)
    write_document(store, STUDY, study | {"dynamics_version": DYNAMICS_VERSION + 1})
    with pytest.raises(opdyn.InputError, match="upgrade opdyn"):
        sweep(spec, runs=5)
