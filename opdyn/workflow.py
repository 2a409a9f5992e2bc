"""The two calls that a working copy of the workflow makes. Programs have no need of them."""

import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from opdyn._errors import InputError, RunError
from opdyn._exits import exit_status
from opdyn._workflow import stages
from opdyn._workflow.project import Project

__all__ = ["load", "run_job"]


def load(folder: str, config: Mapping[str, Any]) -> Project:
    """For the Snakefile. Bad input ends Snakemake with one line, and status 2."""
    try:
        project = Project(Path(folder), config)
        project._check()
    except InputError as error:
        print(error, file=sys.stderr)
        raise SystemExit(2) from None
    return project


def run_job(job: Any) -> None:
    """For a rule's script. Progress goes to the terminal, and the outcome to the job's log too."""
    log, began = Path(job.log[0]), time.monotonic()

    def stage() -> None:
        try:
            project = Project(Path(job.params.folder).absolute(), job.config)
            getattr(stages, job.params.stage)(project, job)
        except (InputError, RunError) as error:
            log.write_text(f"{error}\n", "utf-8")
            raise
        log.write_text(f"done in {time.monotonic() - began:.1f} s\n")

    raise SystemExit(exit_status(stage))
