"""opdyn export and opdyn plot."""

from argparse import Namespace

import xarray as xr

from opdyn._assemble import export as tables
from opdyn._assemble.results import outcomes
from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.text import PICTURE_FORMATS, check_output
from opdyn._store.store import Store
from opdyn._store.view import View


def export(options: Namespace) -> Answer:
    check_output(options.to, tables.FORMATS)
    runs, remark = _open(options)
    count = tables.export(runs, options.to)
    return Answer({"file": str(options.to), "runs": count}, f"{options.to}: {count:,} runs{remark}")


def plot(options: Namespace) -> Answer:
    from opdyn._figures.overview import overview
    from opdyn._figures.style import save

    check_output(options.to, PICTURE_FORMATS)
    runs, remark = _open(options)
    if not (count := int(runs["steps"].count())):
        raise InputError(f"{options.store}: has no finished runs to draw; run its sweep")
    save(overview(runs).figure, options.to)
    return Answer({"file": str(options.to), "runs": count}, f"{options.to}: {count:,} runs{remark}")


def _open(options: Namespace) -> tuple[xr.Dataset, str]:
    store = Store(options.store)
    missing = store.head["progress"]["missing"]
    return outcomes(View(store)), f" ({missing:,} more are still missing)" if missing else ""
