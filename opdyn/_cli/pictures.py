"""The command `plot`, and how it and `replay` choose runs with `--where`."""

import contextlib
import re
from argparse import Namespace
from collections.abc import Iterator

import xarray as xr

from opdyn._analysis.dataset import dataset_with_states
from opdyn._analysis.plot import draw
from opdyn._analysis.plots.style import save_figure
from opdyn._analysis.selection import describe_choice, first_run, select
from opdyn._cli.folders import missing_text
from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.outputs import PICTURE_FORMATS, check_output
from opdyn._files.studies import frozen_rules
from opdyn._store.store import Store
from opdyn._store.view import View

_MOST_RUNS_TO_DRAW = 1_000_000


def plot(options: Namespace) -> Answer:
    """Draw a store's runs as `opdyn.plot` does, and save the picture."""
    check_output(options.to, PICTURE_FORMATS)
    where, view = _parse_where(options.where), View(Store(options.store))
    runs, remark = _open_runs(view, options, where)
    choices = {name: vars(options)[name] for name in ("x", "y", "by", "color", "view", "footnote")}
    with naming_flags():
        drawing = draw(runs, where=where, **choices)
    save_figure(drawing.figure, options.to)
    if "agent" in drawing.numbers:  # so it is a picture of one run
        name = first_run(select(runs, where))["run"].values.item()
        return Answer(
            {"file": str(options.to), "runs": 1, "run": name}, f"{options.to}: run {name}"
        )
    count = int(select(runs, where)["steps"].count())
    text = f"{options.to}: {count:,} runs{missing_text(view.store)}{remark}"
    return Answer({"file": str(options.to), "runs": count}, text)


def run_chosen_by_where(store: Store, options: Namespace) -> tuple[str, str]:
    """Return the name of the first run that `--where` leaves, and a line that says which it is."""
    where = _parse_where(options.where)
    runs, _ = _open_runs(View(store), options, where)
    with naming_flags():
        left = select(runs, where)
        run, count = first_run(left), int(left["steps"].count())
    name, others = run["run"].values.item(), f", the first of {count:,}" if count > 1 else ""
    return name, f"run {name} ({describe_choice(run, runs)}){others}"


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    """Make an error about an argument of `opdyn.plot` name the flag instead."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"^(?=(x|y|by|color|where|view):)", "--", str(error))) from None


def _open_runs(view: View, options: Namespace, where: dict[str, str]) -> tuple[xr.Dataset, str]:
    """Open a store's runs with the rules that the flags allow, and remark on any runs left out.

    If a few points have far more runs than the rest, only the first replicates of each point are
    kept, so that points times replicates is at most a million, unless `where` names one.
    """
    if not view.store.head["progress"]["runs"]:
        raise InputError(f"{options.store}: has no finished runs; run its sweep")
    rules = frozen_rules(options.rules, view.store.metadata.rules)
    if options.stored_rules:
        from opdyn._sweep.replay import stored_rules  # which is slow to import, as it needs Numba

        rules = stored_rules(view.store)
    runs = dataset_with_states(view, rules)
    first = max(1, _MOST_RUNS_TO_DRAW // runs["point"].size)
    if not view.layout.is_sparse or first >= runs.sizes["replicate"] or "replicate" in where:
        return runs, ""
    return runs.isel(replicate=slice(first)), f" (at most the first {first:,} of each point)"


def _parse_where(settings: list[str]) -> dict[str, str]:
    """Turn the `NAME=VALUE` of each `--where` into a dict."""
    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or name in values:
            raise InputError(f"--where: {setting!r:.60}: give each name once, like threshold=0.3")
        values[name] = value
    return values
