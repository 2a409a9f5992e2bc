"""opdyn export."""

from argparse import Namespace

import xarray as xr

from opdyn._assemble import export as tables
from opdyn._assemble.results import outcomes
from opdyn._cli.main import Answer
from opdyn._files.text import check_output
from opdyn._store.store import Store
from opdyn._store.view import View


def export(options: Namespace) -> Answer:
    check_output(options.to, tables.FORMATS)
    runs, remark = open_outcomes(options)
    count = tables.export(runs, options.to)
    return Answer({"file": str(options.to), "runs": count}, f"{options.to}: {count:,} runs{remark}")


def open_outcomes(options: Namespace) -> tuple[xr.Dataset, str]:
    store = Store(options.store)
    missing = store.head["progress"]["missing"]
    return outcomes(View(store)), f" ({missing:,} more are still missing)" if missing else ""
