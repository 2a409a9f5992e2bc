import contextlib
import json
import pickle
import shutil
import time
import zipfile

import networkx as nx
import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn
from opdyn._files.studies import read_study
from opdyn._store.files import STUDY, read_document, write_document
from opdyn._store.writer import Writer
from opdyn._sweep.pools import Pool
from opdyn._sweep.sweep import sweep_study


@pytest.fixture
def parts(sweep, tmp_path):
    def make(spec, *ranges):
        paths = [tmp_path / f"part-{part.start}.zarr" for part in ranges]
        for path, part in zip(paths, ranges, strict=True):
            sweep(spec, path, replicates=part)
        return paths

    return make


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"keep": "verdicts"},
        {"measure": "entropy", "record": {"observables": "variance", "steps": [0, 5]}},
        {"model": {"network": nx.path_graph(30)}},
    ],
    ids=lambda more: next(iter(more), "plain"),
)
def test_parts_join_into_an_undivided_sweep(sweep, small, parts, store, tmp_path, computed, more):
    spec = small | more
    paths = parts(spec, range(7, 99), range(3), range(3, 7))
    assert len(computed) == len(set(computed)) == 24
    merged = opdyn.merge(paths, store)
    assert_same_runs(sweep(spec), merged)
    assert len(computed) == 24
    whole = sweep(spec, tmp_path / "whole.zarr")
    assert_same_runs(merged, whole)
    one = {"threshold": 1, "replicate": 9}
    assert opdyn.final_state(merged.isel(one)) == opdyn.final_state(whole.isel(one))
    assert xr.open_zarr(store)["steps"].equals(whole["steps"])


def test_a_forgotten_part_is_missing_and_an_overlap_counts_once(small, parts, cli):
    first, second, third = parts(small, range(5), range(3, 8), range(8, 12))
    done = json.loads(cli("merge", first, second, "--store", "all.zarr", "--json")[1])
    assert (done["copied"], done["runs"], done["missing"]) == (16, 16, 8)
    done = json.loads(cli("merge", "all.zarr", first, third, "--store", "all.zarr", "--json")[1])
    assert (done["copied"], done["runs"], done["missing"]) == (8, 24, 0)
    assert cli("verify", "all.zarr")[0] == 0


def test_stores_of_other_points_and_measures_join(sweep, small, store, tmp_path):
    one, other = tmp_path / "one.zarr", tmp_path / "other.zarr"
    sweep(small | {"vary": {"threshold": [0.25]}, "measure": "entropy", "keep": "verdicts"}, one)
    whole = sweep(small | {"measure": ["variance", "entropy"]}, other)
    assert_same_runs(opdyn.merge([one, other], store), whole)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"seed": 4}, "seed is 4, but 3"),
        ({"max_steps": 90000}, "max_steps is 90000, but not set"),
        ({"model": {"width": 41, "height": 3}}, "width is 41, but 40"),
    ],
)
def test_unlike_runs_are_refused_by_name(sweep, small, store, tmp_path, change, complaint):
    paths = [tmp_path / "one.zarr", tmp_path / "other.zarr"]
    sweep(small, paths[0], runs=1), sweep(small | change, paths[1], runs=1)
    with pytest.raises(opdyn.InputError, match=f"other.zarr: {complaint} in .*one.zarr"):
        opdyn.merge(paths, store)
    assert not store.exists()


def test_an_edited_rule_is_refused_by_name(sweep, small, store, tmp_path):
    for k in (1, 2):
        rules = tmp_path / f"rules{k}.py"
        rules.write_text(f"import opdyn\n@opdyn.measure\ndef size(model, state): return {k}\n")
        sweep(small | {"rules": rules, "measure": "size"}, tmp_path / f"{k}.zarr", runs=1)
    with pytest.raises(opdyn.InputError, match="the code of measure size"):
        opdyn.merge([tmp_path / "1.zarr", tmp_path / "2.zarr"], store)


@pytest.mark.parametrize(("claims_to_be_ours", "complaint"), [(0, "no longer"), (1, "differs")])
def test_runs_of_other_code_are_refused(
    small, parts, store, monkeypatch, claims_to_be_ours, complaint
):
    (good,) = parts(small, range(3))
    with monkeypatch.context() as patch:
        patch.setattr("opdyn._engine.streams.digest", lambda _: 1)
        (bad,) = parts(small, range(2, 5))
    if not claims_to_be_ours:
        write_document(bad, STUDY, read_document(bad, STUDY) | {"checked": {"other": "code"}})
    with pytest.raises(opdyn.InputError, match=f"part-2.zarr: .*{complaint}"):
        opdyn.merge([good, bad], store)


@pytest.mark.parametrize("into_the_first", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_copies_of_one_run_join_their_state_and_measures(
    sweep, small, store, tmp_path, computed, cli, order, into_the_first
):
    small |= {"runs": 3}
    kinds = [{}, {"keep": "verdicts", "measure": "entropy"}]
    kinds += [{"keep": "verdicts", "measure": "variance"}]
    paths = [tmp_path / f"{k}.zarr" for k in range(3)][::order]
    for path, kind in zip(paths, kinds[::order], strict=True):
        sweep(small | kind, path)
    whole = sweep(small | {"measure": ["entropy", "variance"]}, tmp_path / "whole.zarr")
    target = paths[0] if into_the_first else store
    assert_same_runs(opdyn.merge(paths, target), whole)
    assert cli("verify", target)[0] == 0
    assert "copied 0 runs" in cli("merge", *paths, "--store", target)[1]


def test_a_refused_merge_writes_nothing(small, parts, store, monkeypatch):
    first, second = parts(small, range(3), range(3, 6))
    with monkeypatch.context() as patch:
        patch.setattr("opdyn._engine.streams.digest", lambda _: 1)
        (bad,) = parts(small, range(5, 8))
    with pytest.raises(opdyn.InputError, match=r"differs from the one in .*part-3"):
        opdyn.merge([first, second, bad], store)
    assert not store.exists()
    before = {file: file.read_bytes() for file in first.rglob("*") if file.is_file()}
    with pytest.raises(opdyn.InputError, match="differs"):
        opdyn.merge([second, bad], first)
    assert {file: file.read_bytes() for file in first.rglob("*") if file.is_file()} == before


def test_a_merge_that_ends_before_its_first_run_is_incomplete(
    small, parts, store, monkeypatch, cli
):
    paths = parts(small, range(12))
    monkeypatch.setattr(Writer, "append", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        opdyn.merge(paths, store)
    assert not json.loads(cli("status", store, "--json")[1])["complete"]


def test_an_interrupted_merge_goes_on(sweep, small, parts, store, tmp_path, monkeypatch, cli):
    monkeypatch.setattr("opdyn._sweep.merge._BYTES_A_COMMIT", 0)
    paths, append = parts(small, range(6), range(6, 12)), Writer.append

    def only_once(writer, *given, **head):
        monkeypatch.setattr(Writer, "append", lambda *_, **__: 1 / 0)
        append(writer, *given, **head)

    monkeypatch.setattr(Writer, "append", only_once)
    with pytest.raises(ZeroDivisionError):
        opdyn.merge(paths, store)
    assert "incomplete" in cli("status", store)[1]
    monkeypatch.undo()
    assert "copied 12 runs" in cli("merge", *paths, "--store", store)[1]
    assert_same_runs(opdyn.open_results(store), sweep(small, tmp_path / "whole.zarr"))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("5:9", "like 250-499"), ("9-5", "like 250-499"), ("12-20", "beyond the sweep's last, 11")],
)
def test_a_bad_range_is_refused(cli, small, tmp_path, text, complaint):
    (tmp_path / "s.yaml").write_text(json.dumps(small))
    status, _, errors = cli("sweep", "s.yaml", "--store", "s.zarr", "--replicates", text)
    assert (status, complaint in errors) == (2, True)
    assert "10 runs to" in cli("sweep", "s.yaml", "--dry-run", "--replicates", "5-9")[1]


def test_a_sweep_borrows_only_like_runs(sweep, small, store, client, tmp_path, computed):
    donors = [tmp_path / name for name in ("absent", "reseeded", "like")]
    sweep(small | {"seed": 4}, donors[1])
    sweep({**small, "runs": 5, "vary": {"width": [40, 41], "threshold": [0.45]}}, donors[2])
    whole = sweep(small, tmp_path / "whole.zarr")
    computed.clear()
    sweep_study(read_study(small), store, lambda: contextlib.nullcontext(Pool(client)), donors)
    assert len(computed) == 24 - 5
    assert_same_runs(opdyn.open_results(store), whole)


@pytest.mark.parametrize("with_its_folder", [False, True])
def test_a_zipped_store_opens_for_reading(sweep, small, store, tmp_path, cli, with_its_folder):
    runs = sweep(small | {"model": {"network": nx.path_graph(30)}})
    where = (tmp_path, store.name) if with_its_folder else (store,)
    zipped = shutil.make_archive(tmp_path / "runs", "zip", *where)
    opened = pickle.loads(pickle.dumps(opdyn.open_results(zipped)))
    assert_same_runs(opened, runs)
    assert opdyn.clusters(opened).equals(opdyn.clusters(runs))
    for command in (["status"], ["verify"], ["export", "--to", "x.csv"], ["replay", "--run", 3]):
        assert cli(*command, zipped)[0] == 0
    assert_same_runs(opdyn.merge([zipped], tmp_path / "unzipped.zarr"), runs)
    with pytest.raises(opdyn.InputError, match="a zipped store can only be read"):
        sweep(small, zipped)


def test_damage_in_a_zip_is_found(sweep, small, store, tmp_path, cli):
    sweep(small)
    zipped = tmp_path / shutil.make_archive(tmp_path / "runs", "zip", store)
    with zipfile.ZipFile(zipped) as archive:
        chunk = archive.getinfo("opinion/c.0")
    data = bytearray(zipped.read_bytes())
    data[chunk.header_offset + chunk.compress_size // 2] ^= 1
    zipped.write_bytes(data)
    assert "24 runs are lost" in cli("verify", zipped)[1]
    zipped.write_bytes(data[:-100])
    assert "not a whole zip file" in cli("status", zipped)[2]


def test_threads_take_turns_to_read_a_zip(sweep, small, store, tmp_path, monkeypatch):
    """Python 3.12.3 loses its place in an archive while another thread opens a file of it."""
    runs = sweep(small).compute()
    zipped = opdyn.open_results(shutil.make_archive(tmp_path / "runs", "zip", store))
    opening, overlaps, open_file = [], [], zipfile.ZipFile.open

    def slow_open(*arguments, **options):
        overlaps.append(bool(opening))
        opening.append(True)
        time.sleep(0.02)
        opening.pop()
        return open_file(*arguments, **options)

    monkeypatch.setattr(zipfile.ZipFile, "open", slow_open)
    assert_same_runs(zipped.compute(scheduler="threads", num_workers=3), runs)
    assert overlaps
    assert not any(overlaps)
