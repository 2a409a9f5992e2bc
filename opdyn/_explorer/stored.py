"""The runs of a store, for the page: the diagram of its points, their lists, and their films."""

import re
import shlex
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.intervals import is_clear_lead
from opdyn._analysis.plots.data import MAX_NAMED_CASES
from opdyn._analysis.plots.style import distinct_class_styles, value_text
from opdyn._analysis.quantities import (
    case_parameters,
    load_runs,
    measure_variables,
    quantity_of,
    varied_parameters,
)
from opdyn._analysis.states import StateSource, final_state, model_of
from opdyn._analysis.statistics import shares
from opdyn._errors import InputError, RunError
from opdyn._explorer.film import Film, measures_to_draw
from opdyn._explorer.messages import Channel
from opdyn._model.grid import CASE
from opdyn._model.point import Stop
from opdyn._model.verdict import MISSING_RUN
from opdyn._store.rows import DONE, has_state, state_crc, state_to_values
from opdyn._store.store import missing_rules

_CELL = "_cell"  # the one dimension along which all points lie here
_FRAMES = 200
_CHANGED = "the store has changed; load this page again"


class Parameter(NamedTuple):
    """A parameter that varies, and so can be an axis of the diagram."""

    name: str
    labels: list[str]  # its distinct values, in order
    ranks: np.ndarray  # each point's position among them


class Diagram(NamedTuple):
    """What the phase diagram can show. Each array and table has a row for each point."""

    parameters: list[Parameter]  # those with the most values first
    quantities: dict[str, pd.DataFrame]  # each with a mean, from low to high
    classes: dict[str, str]  # the colour of each class that is the commonest somewhere
    points: pd.DataFrame  # about, outcome, class_colour, and whether that class is_clear


class StoredRuns:
    """A Dataset of runs with the store behind it. Its points are numbered from 0.

    `rule_flags` are the flags by which a command would be given the user's rules.
    """

    def __init__(self, runs: xr.Dataset, rule_flags: Sequence[str] = ()) -> None:
        grid, source = load_runs(runs), StateSource.of(runs)
        if source is None:
            raise InputError("runs: these have no store; select from open_results(STORE)")
        source.attach_to(grid)
        self._grid, self._source, self._rule_flags = grid, source, rule_flags
        self._places = _places_of_points(grid)
        self._points = _along_one_dimension(grid, self._places)
        self._parameters = _parameters(grid, self._points)
        self.title = str(source.store.path)
        self.n_points = self._points.sizes[_CELL]
        self.n_finished = int(self._points["steps"].count())
        self.columns = ["run", "label", "steps", *measure_variables(self._points)]
        first = source.point(model_of(self._at(0))._key)
        self.lacks_rules = bool(missing_rules(first))
        self.measures, self.n_agents = measures_to_draw(first), first.model.n_agents

    @property
    def summary(self) -> str:
        """How many runs and points there are, in words."""
        points = "one point" if self.n_points == 1 else f"{self.n_points:,} points"
        return f"{self.n_finished:,} runs at {points}"

    @property
    def warning(self) -> str:
        """What the store lacks, in words, or nothing if it is complete."""
        progress = self._source.store.head["progress"]
        if not (progress["missing"] or progress["failed"]):
            return ""
        return (
            f"This store is unfinished: {progress['missing']:,} runs are missing, and "
            f"{progress['failed']:,} failed. Run its sweep again, or wait until that ends."
        )

    def diagram(self) -> Diagram:
        """Estimate the measures' means and the classes' shares at each point."""
        counts = shares(self._points)["count"].transpose(_CELL, "label").to_pandas()
        counts = counts.loc[:, counts.any()]
        names = {f"mean of {name}": name for name in self.columns[3:]}
        names |= {f"share of {label}": label for label in counts} | {"mean of steps": "steps"}
        quantities = {
            title: quantity_of(self._points, name, "runs").estimate().to_dataframe()
            for title, name in names.items()
        }
        commonest = counts.idxmax(axis=1).where(counts.any(axis=1))
        styles = distinct_class_styles(counts.columns)
        colours = {label: styles[label]["color"] for label in counts if label in set(commonest)}
        ranked = np.sort(np.column_stack([np.zeros(len(counts), int), counts]), axis=1)
        points = {
            "about": [self._about(k) for k in range(self.n_points)],
            "outcome": [_counts_in_words(row) for _, row in counts.iterrows()],
            "class_colour": commonest.map(colours).fillna("#eeeeee"),
            "is_clear": is_clear_lead(ranked[:, -1], ranked[:, -2]),
        }
        return Diagram(self._parameters, quantities, colours, pd.DataFrame(points))

    def answer(self, path: str, page: Channel) -> None:
        """Answer the page's request for a point's list, `POINT`, or a film, `POINT/REPLICATE`."""
        if not re.fullmatch(r"\d{1,9}(/\d{1,10})?", path):
            raise InputError(_CHANGED)
        point, *replicate = map(int, path.split("/"))
        if point >= self.n_points or not set(replicate) <= set(self.runs_at(point).index):
            raise InputError(_CHANGED)
        if replicate:
            self.play(point, replicate[0], page)
        else:
            self.list_runs(point, self.runs_at(point), page)

    def runs_at(self, point: int) -> pd.DataFrame:
        """Return a row for each run of a point that has finished or failed, by its replicate."""
        runs = self._points[self.columns].isel({_CELL: point}).reset_coords(drop=True).to_pandas()
        return runs[runs["label"] != MISSING_RUN]

    def list_runs(self, point: int, runs: pd.DataFrame, page: Channel) -> None:
        """Fill the page's table with some or all of a point's runs."""
        total = len(self.runs_at(point))
        count = f"{len(runs):,}" + (f" of its {total:,}" if len(runs) < total else "")
        columns = {f"c{k}": runs[name].tolist() for k, name in enumerate(self.columns)}
        page.set(
            runs={"data": columns | {"path": [f"{point}/{k}" for k in runs.index]}},
            point_title={"text": f"{self._about(point)}: {count} run{'s' * (total != 1)}"},
        )

    def play(self, point: int, replicate: int, page: Channel, n_frames: int = _FRAMES) -> None:
        """Compute a run again and send its frames. Raise RunError unless it ends as it is stored.

        If that needs a rule which the user has not allowed, send only its stored final state.
        """
        run, store = self._at(point).sel(replicate=replicate), self._source.store
        row = self._source.row(model_of(run), replicate)
        if row["status"] != DONE:
            raise RunError(f"This run failed with {store.error(row)}. Its sweep will try it again.")
        stored, steps = self._source.point(int(row["point"])), int(row["steps"])
        has_own_rules = any(rule.digest for rule in stored.model.parts.rules)
        flags = self._rule_flags or (["--stored-rules"] if has_own_rules else [])
        command = ["opdyn", "replay", self.title, "--run", run["run"].item(), *flags]
        title = f"{run['label'].item()}, after {steps:,} steps ({self._about(point)})"
        page.set(run_title={"text": title}, command={"text": shlex.join(command)})
        checksum = store.state_crc(row)  # which finds any damage before the work
        film = Film(replace(stored, stop=Stop(steps=steps)), replicate, self.measures, page)
        if lacking := missing_rules(stored):
            page.report(
                f"This run is not played, since it needs the rule {lacking[0]}, and a store's "
                "code never runs unasked. Give --rules FILE, or --stored-rules if you trust the "
                "store. In Python, give open_results rules='FILE.py'."
            )
            if has_state(row):
                film.show_end(steps, final_state(run))
        elif state_crc(state_to_values(film.play(n_frames).state)) != checksum:
            raise RunError(
                "This run came out differently from the stored one. The command below says why."
            )

    def _at(self, point: int) -> xr.Dataset:
        """Return the runs of one point, with their states."""
        return self._grid.isel({axis: along[point] for axis, along in self._places.items()})

    def _about(self, point: int) -> str:
        """Return the values of the parameters that vary at a point, in words."""
        own = (one for one in self._parameters if one.name != CASE or len(self._parameters) == 1)
        return ", ".join(f"{one.name} {one.labels[one.ranks[point]]}" for one in own)


def _places_of_points(grid: xr.Dataset) -> dict[Hashable, np.ndarray]:
    """Return each point's position along each axis. A grid that grew has places without a point."""
    axes = [name for name in grid["steps"].dims if name != "replicate"]
    has_point = grid["point"].variable.set_dims({axis: grid.sizes[axis] for axis in axes}) != "none"
    return dict(zip(axes, np.argwhere(has_point.values).T, strict=True))


def _along_one_dimension(grid: xr.Dataset, places: dict[Hashable, np.ndarray]) -> xr.Dataset:
    """Return the variables that have one value a run, with the points at `places` in a row."""
    runs = grid.drop_dims(set(grid.dims) - set(grid["steps"].dims))
    runs = runs.isel({axis: xr.Variable(_CELL, along) for axis, along in places.items()})
    return (runs if places else runs.expand_dims(_CELL)).transpose(_CELL, "replicate")


def _parameters(grid: xr.Dataset, points: xr.Dataset) -> list[Parameter]:
    """List the parameters that vary, those with the most values first, and at least one.

    A few cases that differ in several ways are a parameter too, named by those ways.
    """
    values = {name: pd.Series(points[name].values) for name in varied_parameters(grid)}
    of_cases = case_parameters(grid) if CASE in grid.dims else []
    if len(of_cases) > 1 and grid.sizes[CASE] <= MAX_NAMED_CASES:
        names = pd.DataFrame(values)[of_cases].astype(object).map(value_text).agg(", ".join, axis=1)
        values = {CASE: names, **values}
    parameters = []
    for name, column in (values or {"point": pd.Series(points["point"].values.ravel())}).items():
        is_number = column.dtype.kind in "iuf"
        ranks, distinct = pd.factorize(column, sort=is_number, use_na_sentinel=False)
        labels = [value_text(value, 6) for value in distinct.tolist()]
        # A network's description only repeats a setting of it that varies as much.
        settings = (one for key, one in values.items() if key.startswith(f"{name}."))
        if not any(setting.nunique() == len(labels) for setting in settings):
            parameters.append(Parameter(name, labels, ranks))
    return sorted(parameters, key=lambda parameter: -len(parameter.labels))


def _counts_in_words(counts: pd.Series) -> str:
    """Write how many runs of a point are in each class, the commonest first."""
    some = counts[counts > 0].sort_values(ascending=False, kind="stable")
    return ", ".join(f"{label} ({count:,})" for label, count in some.items()) or "none has finished"
