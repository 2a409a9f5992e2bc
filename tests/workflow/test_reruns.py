"""What makes a job due, without running Snakemake."""

import json
from pathlib import Path

from opdyn._digests import DYNAMICS, source_files
from opdyn._store.documents import HEAD, write_document
from opdyn._workflow.project import _STAGE_SOURCES, Project


def covered(*roots):
    return {"/".join(file.parts[-2:]) for file in source_files(*roots)}


def test_a_digest_covers_the_code_that_its_stage_runs_and_no_other():
    dynamics = covered(*DYNAMICS)
    assert {"_store/rows.py", "_sweep/batch.py", "_parts/noise.py", "library/wobble.py"} <= dynamics
    assert not {"_model/sweep_file.py", "_model/study.py", "_plot/style.py"} & dynamics
    assert "_paper/gallery.py" in covered(*_STAGE_SOURCES["closeup"])
    assert "figures/fig4.py" not in covered(*_STAGE_SOURCES["closeup"])


def test_a_lost_store_makes_its_sweep_due_once_and_no_file_is_touched(tmp_path, monkeypatch):
    def version():
        project = Project(tmp_path, {})
        project._check()
        return project.sweep_version("mine")

    def finish(stores_lost):
        write_document(store, HEAD, {"rows": 0})
        manifest.write_text(json.dumps({"stores_lost": stores_lost}))

    monkeypatch.chdir(tmp_path)
    store, manifest = Path("results/stores/mine.zarr"), Path("results/sweeps/mine.json")
    for folder in (store / "log", manifest.parent, Path("config")):
        folder.mkdir(parents=True)
    Path("config/mine.yaml").write_text("runs: 1")
    first = version()
    finish(0)
    assert version() == first
    for file in store.glob("log/*"):
        file.unlink()
    due = version()
    assert due != first
    assert manifest.exists()
    finish(1)
    assert version() == due
