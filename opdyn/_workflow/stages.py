"""What each rule does, given its wildcards and then its outputs."""

import importlib
import json
from pathlib import Path
from typing import TYPE_CHECKING

from opdyn._errors import RunError
from opdyn._files.outputs import replacing
from opdyn._paper.recipes import EVIDENCE, FIELD_EVIDENCE, PAPER, PAPER_SWEEPS, RECIPES, CloseUp
from opdyn._workflow.project import Project, ingredient_path, store_path

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from opdyn._store.view import View

# Each stage imports its own libraries, since every job is a new process.


def sweep(project: Project, name: str, threads: str, manifest: str) -> None:
    from opdyn._cluster.choice import choose_pool
    from opdyn._sweep.sweep import failure, run_sweep

    settings = project._settings
    open_pool = choose_pool(int(threads), settings.scheduler, settings.cluster)
    done = run_sweep(project._study(name), store_path(name), open_pool)
    if message := failure(done):
        raise RunError(message)
    store = {"store": str(store_path(name)), "stores_lost": project._losses.get(name, 0)}
    _write(manifest, json.dumps(store | done, indent=1))


def closeup(project: Project, kind: str, name: str, output: str) -> None:
    from opdyn._paper.closeups.registry import CLOSE_UPS
    from opdyn._paper.closeups.source import Source, read_rare
    from opdyn._paper.report.claims import read_claims

    shared = project._study(name).shared
    claims, rare = read_claims(Path(project.claims)), read_rare(Path(project.rare))
    data = CLOSE_UPS[kind](Source(name, _load(project, name), shared, claims, rare))
    with replacing(Path(output)) as draft:
        draft.write_bytes(data.to_netcdf(engine="h5netcdf"))  # HDF5 crashes if a write fails


def figure(project: Project, name: str, png: str, pdf: str, csv: str) -> None:
    from opdyn._plot.overview import overview
    from opdyn._plot.style import save

    if name in project.own:
        drawing = overview(_load(project, name))
    else:
        module = f"figures.{name}" if name in PAPER else name.replace("/", ".")
        draw = importlib.import_module(f"opdyn._paper.{module}").draw
        drawing = draw(*(_load(project, one) for one in RECIPES[name]))
    save(drawing.figure, Path(png))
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
    figures = [
        ShownFigure(
            name.removeprefix("fig"), Path(f"results/figures/{name}.png"), project.caption(name)
        )
        for name in PAPER
    ]
    _write(html, render(figures, claims, made_from))
    _write(counts_csv, class_counts(sweeps).to_csv(index=False, lineterminator="\n"))
    _write(provenance_json, json.dumps(made_from, indent=1) + "\n")


def field_claims(project: Project, csv: str) -> None:
    sources = {name: _load(project, sweep) for name, sweep in FIELD_EVIDENCE.items()}
    _test_claims(project.field_claims, sources, csv)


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
        return xr.load_dataset(ingredient_path(ingredient), engine="h5netcdf")
    from opdyn._assemble.results import with_states

    return with_states(_view(project, ingredient))


def _view(project: Project, sweep: str) -> "View":
    from opdyn._store.store import Store
    from opdyn._store.view import View

    return View(Store(store_path(sweep)), project._as_written(sweep).grid)


def _write(path: str, text: str) -> None:
    with replacing(Path(path)) as draft:
        draft.write_text(text, "utf-8")
