"""What each rule does, given its wildcards and then its outputs."""

import functools
import importlib
import json
import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from opdyn._errors import RunError
from opdyn._files.outputs import replacing
from opdyn._paper.recipes import EVIDENCE, FIELD_EVIDENCE, PAPER, PAPER_SWEEPS, RECIPES, CloseUp
from opdyn._workflow.places import ingredient_path
from opdyn._workflow.project import Project

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from opdyn._cluster.pools import OpenPool
    from opdyn._store.view import View

# Each stage imports its own libraries, since every job is a new process.


def sweep(project: Project, name: str, threads: str, manifest: str) -> None:
    from opdyn._sweep.sweep import failure, run_sweep

    store = project._places.store(name)
    # Figures share points. None waits for another, but each copies what is there already.
    others = [project._places.store(other) for other in PAPER_SWEEPS if other != name]
    donors = others if name in PAPER_SWEEPS else []
    done = run_sweep(project._study(name), store, _pool(project, int(threads)), donors)
    if message := failure(done):
        raise RunError(message)
    about = {"store": str(store), "stores_lost": project._losses.get(name, 0)}
    _write(manifest, json.dumps(about | done, indent=1))


def closeup(project: Project, kind: str, name: str, output: str, threads: str = "1") -> None:
    from opdyn._paper.closeups.registry import CLOSE_UPS
    from opdyn._paper.closeups.source import Source, read_rare
    from opdyn._paper.report.claims import read_claims

    shared = project._study(name).shared
    claims, rare = read_claims(Path(project.claims)), read_rare(Path(project.rare))
    data = CLOSE_UPS[kind](Source(name, _load(project, name), shared, claims, rare, int(threads)))
    with replacing(Path(output)) as draft:
        draft.write_bytes(data.to_netcdf(engine="h5netcdf"))  # HDF5 crashes if a write fails


def figure(project: Project, name: str, png: str, pdf: str, csv: str) -> None:
    from opdyn._plot.style import save

    if name in project.own:
        from opdyn._plot.overview import overview

        drawing = overview(_load(project, name))
    else:
        module = f"figures.{name}" if name in PAPER else name.replace("/", ".")
        draw = importlib.import_module(f"opdyn._paper.{module}").draw
        drawing = draw(*(_load(project, one) for one in RECIPES[name]))
    save(drawing.figure, Path(png))
    drawing.figure.set_layout_engine(None)  # it is laid out now, which took half of the time
    save(drawing.figure, Path(pdf))
    _write(csv, drawing.numbers.to_csv(index=False, lineterminator="\n"))


def table(project: Project, name: str, csv: str) -> None:
    from opdyn._assemble.export import export

    export(_view(project, name), Path(csv))


def report(
    project: Project, html: str, claims_csv: str, counts_csv: str, provenance_json: str
) -> None:
    from opdyn._paper.report.page import ShownFigure, render
    from opdyn._paper.report.record import class_counts, provenance

    sources = {name: _load(project, ingredient) for name, ingredient in EVIDENCE.items()}
    sweeps = {name: sources[name] for name in PAPER_SWEEPS}
    claims = _test_claims(project.claims, sources, claims_csv)
    in_full = all(
        runs["steps"].count("replicate").min() >= max(project._as_written(name).runs.values())
        for name, runs in sweeps.items()
    )
    made_from = provenance(sweeps, "paper" if in_full and not project._settings.runs else "quick")
    pictures = project._places.results / "figures"
    figures = [
        ShownFigure(name.removeprefix("fig"), pictures / f"{name}.png", project.caption(name))
        for name in PAPER
    ]
    _write(html, render(figures, claims, made_from))
    _write(counts_csv, class_counts(sweeps).to_csv(index=False, lineterminator="\n"))
    _write(provenance_json, json.dumps(made_from, indent=1) + "\n")


def field_claims(project: Project, csv: str) -> None:
    sources = {name: _load(project, sweep) for name, sweep in FIELD_EVIDENCE.items()}
    _test_claims(project.field_claims, sources, csv)


def _pool(project: Project, threads: int) -> "OpenPool":
    from opdyn._cluster.choice import choose_pool
    from opdyn._cluster.cluster_file import read_cluster
    from opdyn._cluster.jobs import job_pool

    settings = project._settings
    if settings.cluster and os.environ["OPDYN_PYTHON"] != sys.executable:
        # A conda environment has only the libraries. Its jobs find opdyn as this one did.
        cluster = read_cluster(settings.cluster)
        if cluster.python == sys.executable:
            export = f"export PYTHONPATH={shlex.quote(os.pathsep.join(sys.path))}"
            prologue = [*cluster.prologue, export]
            return functools.partial(job_pool, cluster.model_copy(update={"prologue": prologue}))
    return choose_pool(threads, settings.scheduler, settings.cluster)


def _test_claims(file: str, sources: dict[str, "xr.Dataset"], csv: str) -> "pd.DataFrame":
    from opdyn._paper.report.claims import read_claims
    from opdyn._paper.report.measures import as_table
    from opdyn._paper.report.verdicts import judge

    tables = {name: as_table(runs) for name, runs in sources.items()}
    claims = judge(read_claims(Path(file)), tables)
    _write(csv, claims.to_csv(index=False, lineterminator="\n", float_format="%.6g"))
    return claims


def _load(project: Project, ingredient: str | CloseUp) -> "xr.Dataset":
    """Of a store, only the points that the sweep file lists now."""
    import xarray as xr

    if isinstance(ingredient, CloseUp):
        return xr.load_dataset(
            ingredient_path(ingredient, project._places.results), engine="h5netcdf"
        )
    from opdyn._assemble.results import with_states

    return with_states(_view(project, ingredient))


def _view(project: Project, sweep: str) -> "View":
    from opdyn._store.store import Store
    from opdyn._store.view import View

    return View(Store(project._places.store(sweep)), project._as_written(sweep).grid)


def _write(path: str, text: str) -> None:
    with replacing(Path(path)) as draft:
        draft.write_text(text, "utf-8")
