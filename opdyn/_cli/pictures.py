"""The command `plot`."""

import re
from argparse import Namespace
from pathlib import Path

import xarray as xr

from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.outputs import PICTURE_FORMATS, check_output
from opdyn._store.store import Store

_MOST_RUNS_TO_DRAW = 1_000_000


def plot(options: Namespace) -> Answer:
    """Draw a store's runs as `opdyn.plot` does, and save the picture."""
    from opdyn._analysis.dataset import open_results
    from opdyn._analysis.plot import NEED_STATES
    from opdyn._analysis.plot import plot as plot_runs
    from opdyn._analysis.plots.choices import select
    from opdyn._analysis.plots.style import save_figure

    check_output(options.to, PICTURE_FORMATS)
    where = _parse_where(options.where)
    runs, remark = _load_without_states(options.store)
    if not runs["steps"].count():
        raise InputError(f"{options.store}: has no finished runs to draw; run its sweep")
    if options.y in NEED_STATES or "replicate" in where:
        runs = open_results(options.store)
    try:
        runs = select(runs, where)
        figure = plot_runs(runs, options.x, options.y, options.by, color=options.color)
    except InputError as error:
        raise InputError(re.sub(r"^(?=(x|y|by|color|where):)", "--", str(error))) from None
    save_figure(figure, options.to)
    count = int(runs["steps"].count())
    return Answer({"file": str(options.to), "runs": count}, f"{options.to}: {count:,} runs{remark}")


def _load_without_states(path: Path) -> tuple["xr.Dataset", str]:
    """Load a store's runs into memory, and return them with a remark on any that are left out.

    If a few points have far more runs than the rest, only the first replicates of each point are
    loaded, so that points times replicates is at most a million.
    """
    from opdyn._analysis.dataset import dataset_without_states
    from opdyn._store.view import View

    view = View(Store(path))
    runs, remark = dataset_without_states(view), _missing_text(view.store)
    first = max(1, _MOST_RUNS_TO_DRAW // runs["point"].size)
    if view.layout.is_sparse and first < runs.sizes["replicate"]:
        runs = runs.isel(replicate=slice(first))
        remark += f" (at most the first {first:,} of each point)"
    return runs.compute(), remark


def _missing_text(store: "Store") -> str:
    """Return a remark on how many runs a store still lacks, or nothing if it is complete."""
    missing = store.head["progress"]["missing"]
    return f" ({missing:,} more are still missing)" if missing else ""


def _parse_where(settings: list[str]) -> dict[str, str]:
    """Turn the `NAME=VALUE` of each `--where` into a dict."""
    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or name in values:
            raise InputError(f"--where: {setting!r:.60}: give each name once, like threshold=0.3")
        values[name] = value
    return values
