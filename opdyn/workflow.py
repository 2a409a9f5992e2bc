"""The two calls that a working copy of the workflow makes. Programs have no need of them."""

import gc
import json
import os
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from opdyn._errors import InputError, RunError
from opdyn._exits import exit_status
from opdyn._store.system import check_system
from opdyn._workflow import stages
from opdyn._workflow.places import JOB_SCRIPT, Places, places_of
from opdyn._workflow.project import Project

__all__ = ["load", "run_job"]

_loaded: dict[str, Any] = {}  # by folder of results, since `module` can import the workflow twice


def load(workflow: Any, config: Mapping[str, Any]) -> Project:
    """For the Snakefile. Bad input ends Snakemake with one line, and status 2."""
    places = places_of(workflow)
    try:
        check_system()
        project = Project(places, config)
        project._check()
    except InputError as error:
        print(error, file=sys.stderr)
        raise SystemExit(2) from None
    _loaded[str(places.results)] = [list(map(str, places)), dict(config), project._losses]
    # Not in the rules' params: where a job runs must not make it due again.
    in_conda = any(way.name == "CONDA" for way in workflow.deployment_settings.deployment_method)
    os.environ["OPDYN_PYTHON"] = "python" if in_conda else sys.executable
    os.environ["OPDYN_HOME"] = str(Path(__file__).parents[1])
    os.environ["OPDYN_JOB"] = str((places.folder / JOB_SCRIPT).absolute())
    os.environ["OPDYN_PROJECTS"] = json.dumps(_loaded, default=str)
    return project


def run_job(log: str, stage: str, *arguments: str) -> int:
    """For a rule. Progress goes to the terminal, and the outcome to the job's log too."""
    loaded = json.loads(os.environ["OPDYN_PROJECTS"])
    places, *settings = loaded[max(loaded, key=lambda results: log.startswith(f"{results}/logs/"))]

    def job() -> None:
        began = time.monotonic()
        try:
            getattr(stages, stage)(Project(Places(*map(Path, places)), *settings), *arguments)
        except (InputError, RunError) as error:
            Path(log).write_text(f"{error}\n", "utf-8")
            raise
        Path(log).write_text(f"done in {time.monotonic() - began:.1f} s\n")

    # Most jobs are short, and would spend much of their time seeking garbage among the libraries.
    gc.set_threshold(20_000)
    status = exit_status(job)
    gc.freeze()
    return status
