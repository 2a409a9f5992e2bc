"""What each Snakemake rule does. A job takes the project, the rule's wildcards, and its outputs.

Every job is a new process, so each imports only the libraries that it needs.
"""

import functools
import importlib
import io
import json
import os
import shlex
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from opdyn._errors import InputError, RunError
from opdyn._files.outputs import replacing
from opdyn._paper.project import Project, file_of
from opdyn._paper.recipes import EVIDENCE, FIELD_EVIDENCE, PAPER, PAPER_SWEEPS, CloseUp, Input

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from opdyn._analysis.plots.style import Drawing
    from opdyn._store.view import View
    from opdyn._sweep.pools import OpenPool

_SCHEMATICS = ("fig1", "fig9")


def sweep(project: Project, name: str, threads: str, manifest: str) -> None:
    """Compute the runs that a sweep's store lacks, and write a manifest of what it then holds.

    A store that no longer fits is moved aside. A sweep of the paper copies runs from the others'
    stores where it can. A failure raises a RunError, and no manifest is written.
    """
    from opdyn._sweep.sweep import sweep_study

    store, open_pool = project.store(name), _choose_pool(project, int(threads))
    # Figures share points. None waits for another, but each copies what is there already.
    others = [project.store(other) for other in project.paper_sweeps if other != name]
    reusable = others if name in project.paper_sweeps else []
    done = sweep_study(project.study(name), store, open_pool, reusable, replace=True)
    if done.failure:
        raise RunError(done.failure)
    about = {"store": str(store), "stores_lost": project.lost_stores.get(name, 0)}
    _write_text(manifest, json.dumps(about | done.as_json(), indent=1))


def closeup(project: Project, name: str, sweep: str, threads: str, output: str) -> None:
    """Apply the close-up `name` to a finished sweep, and save its Dataset as NetCDF."""
    from opdyn._paper.claims import read_claims
    from opdyn._paper.closeups import CLOSE_UPS, StoredSweep, read_rare_runs

    stored = StoredSweep(
        name=sweep,
        runs=_open(project, sweep),
        shared=project.study(sweep).shared,
        claims=read_claims(project.claims_file),
        rare_runs=read_rare_runs(project.rare_runs_file),
        threads=int(threads),
    )
    data = CLOSE_UPS[name](stored)
    with replacing(Path(output)) as draft:
        draft.write_bytes(data.to_netcdf(engine="h5netcdf"))  # HDF5 crashes if a write fails


def figure(project: Project, name: str, png: str, pdf: str, csv: str) -> None:
    """Draw a figure from its inputs, and save it with the numbers that it shows."""
    from opdyn._analysis.export import write_table
    from opdyn._analysis.plots.style import save_figure

    if name in project.own_figures:
        drawing = _draw_own_figure(project, name)
    else:
        inputs = (_open(project, source) for source in project.inputs_of(name))
        drawing = _function_that_draws(name)(*inputs)
    save_figure(drawing.figure, Path(png))
    drawing.figure.set_layout_engine(None)  # it is laid out now, which took half of the time
    save_figure(drawing.figure, Path(pdf))
    with replacing(Path(csv)) as draft:
        write_table([drawing.numbers], draft)


def table(project: Project, name: str, csv: str) -> None:
    """Write a row for each run of a sweep."""
    from opdyn._analysis.export import export

    export(_view(project, name), Path(csv))


def explorer(project: Project, sweep: str, html: str) -> None:
    """Save the page that plays some of a sweep's runs."""
    from opdyn._paper.report import write_explorer

    write_explorer(_open(project, sweep), Path(html))


def report(
    project: Project,
    html: str,
    claims_csv: str,
    counts_csv: str,
    provenance_json: str,
    summary_txt: str,
) -> None:
    """Test the paper's claims, and write the report, verdicts, counts, provenance and a summary.

    The scale is recorded as "paper" only without `--config runs`, and if each point has as many
    runs as the most that its file asks for.
    """
    from opdyn._paper.report import ShownFigure, class_counts, provenance_of, render

    evidence = {name: _open(project, source) for name, source in EVIDENCE.items()}
    sweeps = {name: evidence[name] for name in PAPER_SWEEPS}
    claims = _judge_claims(project.claims_file, evidence, claims_csv)
    in_full = all(
        runs["steps"].count("replicate").min() >= max(project.study_as_written(name).runs.values())
        for name, runs in sweeps.items()
    )
    made_from = provenance_of(sweeps, "paper" if in_full and not project.settings.runs else "quick")
    pictures = project.results / "figures"
    figures = [
        ShownFigure(name.removeprefix("fig"), pictures / f"{name}.png", project.caption(name))
        for name in PAPER
    ]
    _write_text(html, render(figures, claims, made_from))
    _write_text(counts_csv, class_counts(sweeps).to_csv(index=False, lineterminator="\n"))
    _write_text(provenance_json, json.dumps(made_from, indent=1) + "\n")
    heading = f"From {made_from['runs']:,} runs, at the {made_from['scale']} scale."
    where = f"The report is {html}, and the figures are in {pictures}/."
    _write_text(summary_txt, f"{heading}\n{_findings(claims)}\n{where}\n")


def field_claims(project: Project, csv: str) -> None:
    """Test the published values of the field's standard models, and write the verdicts."""
    evidence = {name: _open(project, source) for name, source in FIELD_EVIDENCE.items()}
    _judge_claims(project.field_claims_file, evidence, csv)


JOBS: dict[str, Callable[..., None]] = {
    job.__name__: job for job in (sweep, closeup, figure, table, explorer, report, field_claims)
}


def _choose_pool(project: Project, threads: int) -> "OpenPool":
    """Choose the workers for a sweep: local ones, a running scheduler's, or batch jobs."""
    from opdyn._sweep.jobs import job_pool, read_cluster
    from opdyn._sweep.pools import choose_pool

    settings = project.settings
    if settings.cluster and os.environ["OPDYN_PYTHON"] != sys.executable:
        # A conda environment has only the libraries. Its jobs find opdyn as this one did.
        cluster = read_cluster(settings.cluster)
        if cluster.python == sys.executable:
            export = f"export PYTHONPATH={shlex.quote(os.pathsep.join(sys.path))}"
            prologue = [*cluster.prologue, export]
            return functools.partial(job_pool, cluster.model_copy(update={"prologue": prologue}))
    return choose_pool(threads, settings.scheduler, settings.cluster)


def _draw_own_figure(project: Project, name: str) -> "Drawing":
    """Draw a figure of a user's sweep as its file asks. A refusal names that file."""
    from opdyn._analysis.plot import draw

    sweep, plot = project.own_figures[name]
    runs = _open(project, sweep)
    try:
        return draw(runs, **plot.choices)
    except InputError as error:
        raise InputError(f"{project.sweep_file(sweep)}: plots: {plot.name}: {error}") from None


def _function_that_draws(figure: str) -> Callable[..., "Drawing"]:
    """Find a figure's function: `figures.fig5` for fig5, or `beyond.widths` for beyond/widths."""
    module, _, function = figure.rpartition("/")
    module = module or ("schematics" if figure in _SCHEMATICS else "figures")
    return getattr(importlib.import_module(f"opdyn._paper.{module}"), function)


def _judge_claims(file: Path, evidence: Mapping[str, "xr.Dataset"], csv: str) -> "pd.DataFrame":
    """Test the claims in `file`, write their verdicts to `csv`, and return that table."""
    from opdyn._paper.claims import read_claims, table_of_runs
    from opdyn._paper.verdicts import judge

    verdicts = judge(
        read_claims(file), {name: table_of_runs(one) for name, one in evidence.items()}
    )
    _write_text(csv, verdicts.to_csv(index=False, lineterminator="\n", float_format="%.6g"))
    return verdicts


def _findings(verdicts: "pd.DataFrame") -> str:
    """Write how many claims have each verdict, with a line for each claim that differs."""
    from opdyn._paper.verdicts import DIFFERS, REPRODUCED, TOO_FEW

    lines = [f"Of the paper's {len(verdicts)} claims:"]
    for verdict in (REPRODUCED, TOO_FEW, DIFFERS):
        lines.append(f"{(verdicts['verdict'] == verdict).sum():>4} {verdict}")
    differing = verdicts[verdicts["verdict"] == DIFFERS]
    lines += [f"       Figure {row.figure}: {row.claim}" for row in differing.itertuples()]
    return "\n".join(lines)


def _open(project: Project, source: Input) -> "xr.Dataset":
    """Open a saved close-up, or the stored runs of a sweep with their states."""
    import xarray as xr

    if isinstance(source, CloseUp):
        content = (project.results / file_of(source)).read_bytes()
        # From memory, since HDF5 locks a file that it opens, which NFS may refuse.
        return xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
    from opdyn._analysis.dataset import dataset_with_states

    return dataset_with_states(_view(project, source), project.study(source).rules)


def _view(project: Project, sweep: str) -> "View":
    """Open a sweep's store at just those points that its file lists now."""
    from opdyn._store.store import Store
    from opdyn._store.view import View

    return View(Store(project.store(sweep)), project.study_as_written(sweep).grid)


def _write_text(path: str, text: str) -> None:
    """Write a text file whole or not at all."""
    with replacing(Path(path)) as draft:
        draft.write_text(text, "utf-8")
