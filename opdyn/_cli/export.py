"""opdyn export."""

from argparse import Namespace

import xarray as xr

from opdyn._assemble import export as tables
from opdyn._assemble import long_tables
from opdyn._assemble.results import outcomes
from opdyn._cli.main import Answer
from opdyn._files.outputs import check_output
from opdyn._store.store import Store
from opdyn._store.view import View

_MOST_PLACES_TO_DRAW = 1_000_000


def export(options: Namespace) -> Answer:
    is_long = options.table != "runs"
    check_output(options.to, long_tables.FORMATS if is_long else tables.FORMATS)
    view = View(Store(options.store))
    if is_long:
        count = long_tables.export(view, options.table, options.to)
    else:
        count = tables.export(view, options.to)
    what = f"the {options.table} of " if is_long else ""
    text = f"{options.to}: {what}{count:,} runs{_still_missing(view.store)}"
    return Answer({"file": str(options.to), "runs": count}, text)


def open_outcomes(options: Namespace) -> tuple[xr.Dataset, str]:
    """In memory, so only the first replicates if a few points have far more than the rest."""
    view = View(Store(options.store))
    runs, remark = outcomes(view), _still_missing(view.store)
    first = max(1, _MOST_PLACES_TO_DRAW // runs["point"].size)
    if view.layout.is_sparse and first < runs.sizes["replicate"]:
        runs = runs.isel(replicate=slice(first))
        remark += f" (at most the first {first:,} of each point)"
    return runs.compute(), remark


def _still_missing(store: Store) -> str:
    missing = store.head["progress"]["missing"]
    return f" ({missing:,} more are still missing)" if missing else ""
