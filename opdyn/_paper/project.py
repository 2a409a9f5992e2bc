"""What the Snakemake rules know: a working copy's settings and sweep files, and its results.

The rules in workflow/ ask a `Project` for their inputs, their resources, and the versions that
make a job due. The jobs themselves are in `jobs`.
"""

import functools
import importlib.util
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Protocol

from pydantic import Field

from opdyn._digests import dynamics_digest, job_digest
from opdyn._errors import InputError
from opdyn._files.settings import settings_from
from opdyn._files.studies import files_named_in, read_study
from opdyn._model.fields import AnyCase, Spec, Whole, under
from opdyn._model.identity import digest
from opdyn._model.limits import MAX_RUNS
from opdyn._model.study import Study
from opdyn._model.sweep_file import Plot, SweepFile
from opdyn._paper.recipes import (
    BEYOND,
    EVIDENCE,
    FIELD,
    FIELD_EVIDENCE,
    PAPER,
    PAPER_SWEEPS,
    RECIPES,
    CloseUp,
    Input,
    quick_runs,
    sweep_of,
)
from opdyn._paper.working_copy import INSTALLED, check_path
from opdyn._store.files import HEAD, read_document
from opdyn._sweep.cost import expected_seconds

RESULTS = Path("results")  # as the rules write it; a module's `prefix` may go before

_ALL_CORES = 1024  # Snakemake lowers it to the cores that it was given
_SECONDS_A_CORE = 15  # of work; about ten times what a worker takes to start
_AN_HOUR = 3600
# A user's sweep with one of these names can have no rule of its own name.
RULE_NAMES = {
    *("all", "default", "sweep", "figure", "table"),
    *("beyond", "field", "closeup", "explorer", "claims", "field_claims"),
}


class Settings(Spec):
    """The keys of Snakemake's `--config`."""

    scale: Annotated[Literal["quick", "paper"], AnyCase] = "quick"
    runs: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] | None = None
    scheduler: str | None = None
    cluster: Path | None = None


class Wildcards(Protocol):
    """The wildcards of a job of the rule `sweep`. Those of `closeup` also have a `name`."""

    sweep: str


class OwnFigure(NamedTuple):
    """A figure of one of the user's sweeps."""

    sweep: str
    plot: Plot


class Project:
    """A working copy of the workflow, or a clone, with the settings of one call of Snakemake.

    Unless it is `with_paper`, all its sweeps are the user's own, whatever their names.
    `lost_stores` counts how often each sweep's store has gone. `check` fills it in.
    """

    def __init__(
        self,
        folder: Path,
        config: Mapping[str, Any],
        results: Path = RESULTS,
        lost_stores: Mapping[str, int] | None = None,
        with_paper: bool = True,
    ) -> None:
        with under("--config"):
            self.settings = Settings(**config)
        if self.settings.scheduler and self.settings.cluster:
            raise InputError("--config: scheduler does not go with cluster; keep one of them")
        check_path(folder.absolute())
        self.folder, self.results, self.lost_stores = folder, results, dict(lost_stores or {})
        self.with_paper = with_paper
        self._studies: dict[str, Study] = {}
        self._recipes = RECIPES if with_paper else {}
        self.paper_sweeps = PAPER_SWEEPS if with_paper else ()
        taken = self._recipes.keys() - set(PAPER_SWEEPS)
        self._sweep_files = _find_sweep_files(folder / "config", taken)

        self.sweeps = list(self._sweep_files)
        self.own_sweeps = [name for name in self.sweeps if name not in self.paper_sweeps]
        self.own_targets = [name for name in self.own_sweeps if name not in RULE_NAMES]
        self.paper_figures, self.beyond_figures = list(PAPER), list(BEYOND)
        self.field_figures = list(FIELD)

        self.claims_file = self.find("data/claims.yaml")
        self.field_claims_file = self.find("data/field_claims.yaml")
        self.rare_runs_file = self.find("config/examples/rare.yaml")
        self.conda_file = self.find("envs/opdyn.yaml").absolute()

    def check(self) -> None:
        """Read every sweep file, so that bad input is found before any job starts.

        Also refuses paths that Snakemake would misread, and fills in `lost_stores`.
        """
        check_path(self.claims_file)  # it may be the installed one
        inputs = [*(one for recipe in RECIPES.values() for one in recipe), *FIELD_EVIDENCE.values()]
        ours = [sweep for sweep in map(sweep_of, inputs) if self.sweep_file(sweep).exists()]
        for sweep in dict.fromkeys([*self.sweeps, *ours]):
            for file in self.sweep_files(sweep):
                check_path(Path(file))
            self.study_as_written(sweep)
            self.lost_stores.setdefault(sweep, self._count_lost_stores(sweep))

    def to_json(self) -> str:
        """Return all that `from_json` needs to make this project again in a job's process."""
        config = self.settings.model_dump(mode="json", exclude_none=True)
        folder, results = str(self.folder), str(self.results)
        return json.dumps([folder, config, results, self.lost_stores, self.with_paper])

    @classmethod
    def from_json(cls, text: str) -> "Project":
        """Make the project that `to_json` described."""
        folder, config, results, lost_stores, with_paper = json.loads(text)
        return cls(Path(folder), config, Path(results), lost_stores, with_paper)

    # Sweeps

    def study_as_written(self, sweep: str) -> Study:
        """Return a sweep's points and runs as its file has them, or as `--config runs` asks."""
        if sweep not in self._studies:
            self._studies[sweep] = read_study(self.sweep_file(sweep), self.settings.runs)
        return self._studies[sweep]

    def study(self, sweep: str) -> Study:
        """Return the points and runs to compute: at the quick scale, fewer of the paper's runs."""
        study = self.study_as_written(sweep)
        if sweep not in self.paper_sweeps or self.settings.scale == "paper" or self.settings.runs:
            return study
        quick = {key: quick_runs(sweep, point.model) for key, point in study.points.items()}
        return replace(study, runs={key: min(n, quick[key]) for key, n in study.runs.items()})

    # Figures

    @functools.cached_property
    def own_figures(self) -> dict[str, OwnFigure]:
        """The figures of the user's sweeps: the overview SWEEP, and SWEEP/NAME for each plot."""
        figures = {}
        for sweep in self.own_sweeps:
            with settings_from(self.sweep_file(sweep), SweepFile.model_fields) as fields:
                plots = SweepFile(plots=fields.get("plots", ())).plots
            figures[sweep] = OwnFigure(sweep, Plot())
            figures |= {f"{sweep}/{plot.name}": OwnFigure(sweep, plot) for plot in plots}
        return figures

    def inputs_of(self, figure: str) -> tuple[Input, ...]:
        """Return the sweeps and close-ups that a figure is drawn from."""
        own = self.own_figures.get(figure)
        return (own.sweep,) if own else self._recipes[figure]

    def choices(self, figure: str) -> dict[str, Any]:
        """Return the arguments for `opdyn.plot` that a sweep file gives a figure, if any."""
        own = self.own_figures.get(figure)
        return own.plot.choices if own else {}

    def caption(self, figure: str) -> str:
        """Return the text under a figure in the reports."""
        if own := self.own_figures.get(figure):
            return f"From the runs of the sweep {own.sweep}."
        return self.find(f"workflow/report/{figure}.rst").read_text("utf-8")

    def figure_pattern(self) -> str:
        """Return a wildcard constraint that matches the names of the figures, and no other."""
        return "|".join(map(re.escape, [*self._recipes, *self.own_figures]))

    # Files

    def find(self, name: str) -> Path:
        """Return the working copy's own file of that path if it has one, or else opdyn's."""
        own = self.folder / name
        return own if own.exists() else INSTALLED / name

    def store(self, sweep: str) -> Path:
        """Return the path of a sweep's store.

        No rule declares it as an output, since Snakemake deletes those before a job.
        """
        return self.results / f"stores/{sweep}.zarr"

    def sweep_file(self, sweep: str) -> Path:
        """Return the path of a sweep's file, which may also lie in a folder of config/."""
        return self._sweep_files.get(sweep, self.folder / f"config/{sweep}.yaml")

    def sweep_files(self, sweep: str) -> list[str]:
        """List a sweep's file, and the files of states and links that it names."""
        file = self.sweep_file(sweep)
        return [str(path) for path in (file, *files_named_in(file))]

    def own_results(self, sweeps: Collection[str]) -> list[str]:
        """List the manifest, the table and the figures of each of these sweeps of the user's."""
        figures = (name for name, own in self.own_figures.items() if own.sweep in sweeps)
        files = (file for sweep in sweeps for file in (file_of(sweep), f"tables/{sweep}.csv"))
        return [*(f"{RESULTS}/{file}" for file in files), *self.figure_files(figures)]

    def paper_results(self) -> list[str]:
        """List the paper's figures and its report, or nothing in a project without the paper."""
        if not self.with_paper:
            return []
        files = (*map(file_of, PAPER_SWEEPS), "report.html", "explorer/fig5.html")
        return [*self.figure_files(PAPER), *(f"{RESULTS}/{file}" for file in files)]

    def figure_files(self, figures: Iterable[str]) -> list[str]:
        """List the PDF, the PNG and the CSV of each figure."""
        kinds = ("pdf", "png", "csv")
        return [f"{RESULTS}/figures/{name}.{kind}" for name in figures for kind in kinds]

    def figure_inputs(self, figure: str) -> list[str]:
        """List the manifests of the sweeps, and the close-ups, that a figure is drawn from."""
        return [str(RESULTS / file_of(source)) for source in self.inputs_of(figure)]

    def claims_inputs(self) -> list[str]:
        """List the manifests and close-ups on which the paper's claims are tested."""
        return [str(RESULTS / file_of(source)) for source in EVIDENCE.values()]

    def field_claims_inputs(self) -> list[str]:
        """List the manifests of the sweeps on which the field's published values are tested."""
        return [str(RESULTS / file_of(source)) for source in FIELD_EVIDENCE.values()]

    # Versions. Each is a rule's `params`, so Snakemake runs a job again when its version changes.

    def sweep_version(self, sweep: str) -> str:
        """Return a text that changes with the dynamics, the rules, the runs, and a lost store."""
        study = self.study(sweep)
        point = study.shared
        rules = [[rule.digest, repr(rule)] for rule in point.rules]
        shared = repr((point.seed, point.stop, point.record, point.average))
        wanted = digest([list(study.runs.items()), rules, shared])
        return f"{dynamics_digest()}-{wanted:x}-{self.lost_stores.get(sweep, 0)}"

    def figure_sweep_versions(self, figure: str) -> list[str]:
        """List the version of each sweep that a figure is drawn from."""
        return [self.sweep_version(sweep_of(source)) for source in self.inputs_of(figure)]

    def field_sweep_versions(self) -> list[str]:
        """List the version of each sweep on which the field's published values are tested."""
        return [self.sweep_version(sweep_of(source)) for source in FIELD_EVIDENCE.values()]

    def code_version(self, job: str) -> str:
        """Return a digest of the code that a kind of job runs. Snakemake does not see imports."""
        return job_digest(job)

    def explorer_version(self) -> str:
        """Return a text that changes with the explorer's code, and when Bokeh is installed."""
        return f"{job_digest('report')}-{importlib.util.find_spec('bokeh') is not None}"

    # Resources

    def threads(self, job: Wildcards) -> int:
        """Return the cores for a job: one for each `_SECONDS_A_CORE` of its expected work.

        A sweep on a scheduler or a cluster gets one. Otherwise a user's own sweep gets all.
        """
        if not _is_close_up(job) and (self.settings.scheduler or self.settings.cluster):
            return 1
        if job.sweep in self.own_sweeps:  # it may well be the only job
            return _ALL_CORES
        return min(math.ceil(self._job_seconds(job) / _SECONDS_A_CORE), _ALL_CORES)

    def priority(self, job: Wildcards) -> int:
        """Rank longer jobs higher, so that short ones fill the gaps and copy the shared points."""
        # Snakemake takes the greatest sum, so one wide job must outweigh several narrow ones.
        return math.ceil(min(self._job_seconds(job), _AN_HOUR)) ** 2 * min(self.threads(job), 2)

    def sweep_minutes(self, sweep: str, threads: int) -> int:
        """Return a sweep's wall time: five times what is expected on `threads` cores, plus ten.

        It is generous, since a job that is cut off must queue again.
        """
        return 10 + math.ceil(5 * self._sweep_seconds(sweep) / threads / 60)

    def _sweep_seconds(self, sweep: str) -> float:
        """Estimate the time that all the runs of a sweep take on one core."""
        study = self.study(sweep)
        return sum(expected_seconds(study.points[key]) * n for key, n in study.runs.items())

    def _job_seconds(self, job: Wildcards) -> float:
        """Estimate a job's time on one core. `bands` counts as its sweep, other close-ups as 1."""
        is_short = _is_close_up(job) and getattr(job, "name", None) != "bands"
        return 1 if is_short else self._sweep_seconds(job.sweep)

    def _count_lost_stores(self, sweep: str) -> int:
        """Count how often a sweep's store has gone: as its manifest says, and once more if now.

        The count is part of the sweep's version, so a loss makes it due with no file touched.
        """
        try:
            before = json.loads((self.results / file_of(sweep)).read_bytes()).get("stores_lost", 0)
        except (OSError, ValueError):
            return 0
        return before + (read_document(self.store(sweep), HEAD) is None)


def file_of(source: Input) -> str:
    """Return the path, within the results, of a sweep's manifest or of a close-up's Dataset."""
    if isinstance(source, CloseUp):
        return f"closeups/{source.name}/{source.sweep}.nc"
    return f"sweeps/{source}.json"


def _is_close_up(job: Wildcards) -> bool:
    """Tell whether wildcards are those of the rule `closeup`, and not of the rule `sweep`."""
    return hasattr(job, "name")


def _find_sweep_files(folder: Path, taken: Collection[str]) -> dict[str, Path]:
    """Return the YAML files directly in `folder`, except `config`, by the names of their sweeps.

    Refuses a name that occurs twice, or that is `taken`.
    """
    files = {}
    for file in sorted([*folder.glob("[!.]*.yaml"), *folder.glob("[!.]*.yml")]):
        if file.stem in files or file.stem in taken:
            raise InputError(f"{file}: that name is taken; rename the file")
        if file.stem != "config":  # by Snakemake's custom, a file for --configfile
            files[file.stem] = file
    return files
