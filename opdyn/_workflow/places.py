"""Where a workflow's own files, its sweep files and its results are."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from opdyn._paper.recipes import CloseUp

JOB_SCRIPT = "workflow/scripts/job.py"
RESULTS = Path("results")  # as the rules write it


class Places(NamedTuple):
    folder: Path  # holds workflow/ and data/
    config: Path
    results: Path = RESULTS

    def store(self, sweep: str) -> Path:
        """Not a declared output, since Snakemake deletes those before a job and after a failure."""
        return self.results / f"stores/{sweep}.zarr"


def places_of(workflow: Any) -> Places:
    """Of the Snakefile that is being read, which another may have imported as a `module`."""
    here = Path(str(workflow.current_basedir))
    local = [folder for folder in (here, here.parent) if (folder / JOB_SCRIPT).is_file()]
    folder = local[0] if local else template()
    # From a repository, Snakemake fetches only the rules. Snakedeploy copies config/ to the user.
    is_deployed = not local and Path("config/sweep.schema.json").exists()
    config = Path("config") if is_deployed else folder / "config"
    results = Path(workflow.modifier.modify_path(f"{RESULTS}/"))
    # Relative, so that a moved project stays up to date, unless a module's prefix would go before.
    spelt = os.path.relpath if results == RESULTS else os.path.abspath
    return Places(Path(spelt(folder)), Path(spelt(config)), results)


def template() -> Path:
    """A wheel carries its own copy of the workflow. In a checkout, it lies beside the package."""
    package = Path(__file__).parents[1]
    return package / "_template" if (package / "_template").is_dir() else package.parent


def ingredient_path(ingredient: str | CloseUp, results: Path = RESULTS) -> Path:
    if isinstance(ingredient, CloseUp):
        return results / f"closeups/{ingredient.name}/{ingredient.sweep}.nc"
    return results / f"sweeps/{ingredient}.json"
