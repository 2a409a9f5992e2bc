"""The calls that Snakefiles make. Programs have no need of them.

A working copy's Snakefile calls `installed_snakefile` and `module_config`, to load opdyn's rules
as a module. Those rules call `read_project`, and each of their jobs calls `run_job`.
"""

import gc
import json
import os
import shlex
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from opdyn._cli.main import exit_status
from opdyn._errors import InputError, RunError
from opdyn._paper.jobs import JOBS
from opdyn._paper.project import RESULTS, Project
from opdyn._paper.working_copy import INSTALLED
from opdyn._store.files import check_system

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

__all__ = ["installed_snakefile", "load", "module_config", "read_project", "run_job"]

_WORKING_COPY = "working_copy"  # the key by which a working copy tells the rules where it is
_WITH_PAPER = "with_paper"  # and whether it has the paper's sweeps
_JOB_SCRIPT = "workflow/scripts/job.py"

# Each project as JSON, by its folder of results, since `module` can import the workflow twice.
_projects: dict[str, str] = {}


def installed_snakefile() -> str:
    """Return the path of the Snakefile that holds the rules of this opdyn."""
    return str(INSTALLED / "workflow/Snakefile")


def module_config(
    workflow: "Workflow", config: Mapping[str, object], with_paper: bool = True
) -> dict[str, object]:
    """Return a working copy's `config` with its folder and kind, for the rules that it loads."""
    return {**config, _WORKING_COPY: str(_folder_of_snakefile(workflow)), _WITH_PAPER: with_paper}


def read_project(workflow: "Workflow", config: Mapping[str, object]) -> Project:
    """Read and check the project that the rules work on, and tell their jobs where to find it.

    They are told by `OPDYN_*` environment variables. Bad input ends Snakemake with one line, and
    status 2.
    """
    settings = dict(config)
    folder = str(settings.pop(_WORKING_COPY, None) or _folder_of_rules(workflow))
    with_paper = bool(settings.pop(_WITH_PAPER, True))
    results = Path(workflow.modifier.modify_path(f"{RESULTS}/"))
    # Relative, so that a moved project stays up to date, unless a module's prefix would go before.
    folder = os.path.relpath(folder) if results == RESULTS else os.path.abspath(folder)
    try:
        check_system()
        project = Project(Path(folder), settings, results, with_paper=with_paper)
        project.check()
    except InputError as error:
        _refuse(str(error))
    _projects[str(results)] = project.to_json()
    # Not in the rules' params: where a job runs must not make it due again.
    in_conda = any(way.name == "CONDA" for way in workflow.deployment_settings.deployment_method)
    os.environ["OPDYN_PYTHON"] = "python" if in_conda else sys.executable
    os.environ["OPDYN_HOME"] = str(Path(__file__).parents[1])
    os.environ["OPDYN_JOB"] = str(INSTALLED / _JOB_SCRIPT)
    os.environ["OPDYN_PROJECTS"] = json.dumps(_projects)
    return project


def run_job(log: str, job: str, *arguments: str) -> int:
    """Do one job of a rule, write its outcome to the file `log`, and return its exit status.

    The path of `log` says which project it is for. The process collects garbage rarely from now on.
    """
    projects = json.loads(os.environ["OPDYN_PROJECTS"])
    results = max(projects, key=lambda results: log.startswith(f"{results}/logs/"))

    def logged() -> None:
        began = time.monotonic()
        try:
            JOBS[job](Project.from_json(projects[results]), *arguments)
        except (InputError, RunError) as error:
            Path(log).write_text(f"{error}\n", "utf-8")
            raise
        Path(log).write_text(f"done in {time.monotonic() - began:.1f} s\n")

    # Most jobs are short, and would spend much of their time seeking garbage among the libraries.
    gc.set_threshold(20_000)
    status = exit_status(logged)
    gc.freeze()
    return status


def load(workflow: "Workflow", config: Mapping[str, object]) -> NoReturn:
    """End Snakemake with the cure for a working copy of 1.0.0 or 1.1.0, whose rules call this."""
    folder = shlex.quote(str(_folder_of_snakefile(workflow)))
    _refuse(
        f"{folder}: has the rules of an older opdyn; run `opdyn init` in it, "
        "which keeps your sweeps and results"
    )


def _folder_of_snakefile(workflow: "Workflow") -> Path:
    """Return the working copy or clone that holds the Snakefile which is being read."""
    here = Path(str(workflow.current_basedir))
    return here.parent if here.name == "workflow" and not (here / "config").is_dir() else here


def _folder_of_rules(workflow: "Workflow") -> Path:
    """Return the folder whose config/ counts when the rules are used without a working copy."""
    folder = _folder_of_snakefile(workflow)
    if (folder / _JOB_SCRIPT).is_file():
        return folder
    # From a repository, Snakemake fetches only the rules. Snakedeploy copies config/ to the user.
    return Path() if Path("config/sweep.schema.json").exists() else INSTALLED


def _refuse(message: str) -> NoReturn:
    """End Snakemake as the command line ends on bad input: with one line, and status 2."""
    print(message, file=sys.stderr)
    raise SystemExit(2)
