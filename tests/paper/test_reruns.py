"""What makes a job due, without running Snakemake."""

import inspect
import json
from pathlib import Path

from helpers import ROOT

import opdyn
from opdyn._analysis.plots.style import Drawing
from opdyn._digests import DYNAMICS, JOBS, source_files
from opdyn._paper import figures, panels
from opdyn._paper.project import Project
from opdyn._rules import built_in
from opdyn._store.files import HEAD, write_document
from opdyn._store.rows import Packer
from opdyn._sweep import batch


def files_of(*things):
    return {Path(inspect.getfile(inspect.unwrap(thing))) for thing in things}


def test_the_dynamics_digest_covers_what_a_worker_runs_and_no_figure():
    covered = set(source_files(*DYNAMICS))
    assert files_of(batch, Packer, built_in, opdyn.Model, opdyn.run) <= covered
    assert set((ROOT / "opdyn/_kernel").glob("*.py")) <= covered
    assert not files_of(Drawing, figures, opdyn.sweep) & covered


def test_a_jobs_digest_covers_its_reading_and_a_close_ups_covers_no_figure():
    covered = {job: set(source_files(*roots)) for job, roots in JOBS.items()}
    assert all(files_of(opdyn.open_results) <= files for files in covered.values())
    assert files_of(panels) <= covered["closeup"]
    assert not files_of(Drawing, figures) & covered["closeup"]
    assert files_of(Drawing, figures, panels, opdyn.plot, opdyn.crossing) <= covered["figure"]


def test_a_lost_store_makes_its_sweep_due_once_and_no_file_is_touched(tmp_path, monkeypatch):
    def version():
        project = Project(tmp_path, {})
        project.check()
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
