"""A working copy of the workflow: its settings, its sweep files, and where results go."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from opdyn._digests import dynamics_digest, file_digest, source_digest
from opdyn._errors import InputError
from opdyn._files.studies import files_named_in, read_study
from opdyn._model.fields import AnyCase, Spec, Whole, under
from opdyn._model.limits import MAX_RUNS
from opdyn._model.parameters import digest
from opdyn._model.study import Study
from opdyn._paper.quick import quick_runs
from opdyn._paper.recipes import (
    BEYOND,
    EVIDENCE,
    FIELD,
    FIELD_EVIDENCE,
    PAPER,
    PAPER_SWEEPS,
    RECIPES,
    CloseUp,
)
from opdyn._plan.cost import expected_seconds
from opdyn._store.documents import HEAD, read_document
from opdyn._workflow.names import check_name
from opdyn._workflow.places import Places, ingredient_path

_ALL_CORES = 1024  # Snakemake lowers it to the cores that it was given
_SECONDS_A_CORE = 15  # of work; about ten times what a worker takes to start
_AN_HOUR = 3600
_STAGE_SOURCES = {
    "closeup": ("_paper.closeups",),
    "table": ("_paper.gallery", "_workflow.stages"),
    "figure": ("_paper.figures", "_paper.beyond", "_paper.field"),
    "report": ("_paper.report",),
}


class Settings(Spec):
    """The keys of Snakemake's `--config`."""

    scale: Annotated[Literal["quick", "paper"], AnyCase] = "quick"
    runs: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] | None = None
    scheduler: str | None = None
    cluster: Path | None = None


class Project:
    """The public members are those that the rules use."""

    def __init__(
        self, where: Path | Places, config: Mapping[str, Any], losses: dict[str, int] | None = None
    ) -> None:
        with under("--config"):
            self._settings = Settings(**config)
        if self._settings.scheduler and self._settings.cluster:
            raise InputError("--config: scheduler does not go with cluster; keep one of them")
        places = where if isinstance(where, Places) else Places(where, where / "config")
        check_name(places.folder.absolute())
        self._places, self._losses = places, losses or {}
        self._studies: dict[str, Study] = {}
        self._files = _sweep_files(places.config)

        self.paper, self.beyond, self.field = list(PAPER), list(BEYOND), list(FIELD)
        self.sweeps = list(self._files)
        self.own = [name for name in self._files if name not in PAPER_SWEEPS]
        self.claims = str(places.folder / "data/claims.yaml")
        self.field_sweeps = list(FIELD_EVIDENCE.values())
        self.field_claims = str(places.folder / "data/field_claims.yaml")
        self.rare = str(places.config / "examples/rare.yaml")

    def threads(self, job: Any) -> int:
        """By a job's wildcards. Short ones run side by side, since workers are slow to start."""
        if not _is_close_up(job) and (self._settings.scheduler or self._settings.cluster):
            return 1
        if job.sweep in self.own:  # it may well be the only job
            return _ALL_CORES
        return min(math.ceil(self._job_seconds(job) / _SECONDS_A_CORE), _ALL_CORES)

    def priority(self, job: Any) -> int:
        """The longest first, so that short jobs fill the gaps, and copy the points they share."""
        # Snakemake takes the greatest sum, so one wide job must outweigh several narrow ones.
        return math.ceil(min(self._job_seconds(job), _AN_HOUR)) ** 2 * min(self.threads(job), 2)

    def sweep_files(self, sweep: str) -> list[str]:
        return [str(file) for file in (self._file(sweep), *files_named_in(self._file(sweep)))]

    def sweep_version(self, sweep: str) -> str:
        """Changes with the dynamics, the rules and the runs wanted, and when the store has gone."""
        study = self._study(sweep)
        rules = [[rule.digest, repr(rule)] for rule in study.shared.rules]
        shared = repr((study.shared.seed, study.shared.stop, study.shared.record))
        wanted = digest([list(study.runs.items()), rules, shared])
        return f"{dynamics_digest()}-{wanted:x}-{self._losses.get(sweep, 0)}"

    def figure_sweeps(self, figure: str) -> list[str]:
        ingredients = RECIPES.get(figure, (figure,))
        return [one.sweep if isinstance(one, CloseUp) else one for one in ingredients]

    def sweep_minutes(self, sweep: str, threads: int) -> int:
        """Generous, since a job that is cut off has to queue again."""
        return 10 + math.ceil(5 * self._seconds(sweep) / threads / 60)

    def code_version(self, stage: str) -> str:
        """Snakemake does not notice when an imported module changes."""
        return source_digest(*_STAGE_SOURCES[stage]) + file_digest("_workflow/stages.py")

    def figure_files(self, figures: list[str]) -> list[str]:
        return [
            f"results/figures/{name}.{end}" for name in figures for end in ("pdf", "png", "csv")
        ]

    def figure_inputs(self, figure: str) -> list[str]:
        return [str(ingredient_path(one)) for one in RECIPES.get(figure, (figure,))]

    def caption(self, figure: str) -> str:
        file = self._places.folder / "workflow/report" / f"{figure}.rst"
        own = figure in self.own or not file.exists()
        return "The classes in this sweep." if own else file.read_text("utf-8")

    def report_inputs(self) -> list[str]:
        return [str(ingredient_path(one)) for one in EVIDENCE.values()]

    def field_inputs(self) -> list[str]:
        return [str(ingredient_path(one)) for one in FIELD_EVIDENCE.values()]

    def pattern(self, names: Iterable[str]) -> str:
        """A wildcard constraint for just these names."""
        return "|".join(map(re.escape, names)) or "(?!)"

    def _file(self, sweep: str) -> Path:
        return self._files.get(sweep, self._places.config / f"{sweep}.yaml")

    def _as_written(self, sweep: str) -> Study:
        if sweep not in self._studies:
            self._studies[sweep] = read_study(self._file(sweep), self._settings.runs)
        return self._studies[sweep]

    def _study(self, sweep: str) -> Study:
        study = self._as_written(sweep)
        if sweep not in PAPER_SWEEPS or self._settings.scale == "paper" or self._settings.runs:
            return study
        quick = {key: quick_runs(sweep, point.model) for key, point in study.points.items()}
        return replace(study, runs={key: min(n, quick[key]) for key, n in study.runs.items()})

    def _seconds(self, sweep: str) -> float:
        study = self._study(sweep)
        return sum(expected_seconds(study.points[key]) * n for key, n in study.runs.items())

    def _job_seconds(self, job: Any) -> float:
        """The close-up of the bands takes as many steps as their sweep. The others are short."""
        return 1 if _is_close_up(job) and job.name != "bands" else self._seconds(job.sweep)

    def _check(self) -> None:
        """Find bad input before any job starts."""
        recipes = (*BEYOND.values(), *FIELD.values(), FIELD_EVIDENCE.values())
        further = (one for recipe in recipes for one in recipe if isinstance(one, str))
        for sweep in (*self._files, *(one for one in further if self._file(one).exists())):
            for file in self.sweep_files(sweep):
                check_name(Path(file))
            self._as_written(sweep)
            self._losses.setdefault(sweep, self._count_losses(sweep))

    def _count_losses(self, sweep: str) -> int:
        """How often its store has gone. One more makes the sweep due, with no file touched."""
        manifest = ingredient_path(sweep, self._places.results)
        try:
            before = json.loads(manifest.read_bytes()).get("stores_lost", 0)
        except (OSError, ValueError):
            return 0
        return before + (read_document(self._places.store(sweep), HEAD) is None)


def _is_close_up(wildcards: Any) -> bool:
    return hasattr(wildcards, "name")


def _sweep_files(folder: Path) -> dict[str, Path]:
    files = {}
    for file in sorted([*folder.glob("[!.]*.yaml"), *folder.glob("[!.]*.yml")]):
        taken = file.stem in files or file.stem in PAPER.keys() - set(PAPER_SWEEPS)
        if taken:
            raise InputError(f"{file}: that name is taken; rename the file")
        if file.stem != "config":  # by Snakemake's custom, a file for --configfile
            files[file.stem] = file
    return files
