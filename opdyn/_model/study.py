"""A sweep file, spelt out into points."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from opdyn._model.fields import FieldError, real, under
from opdyn._model.graph import Graph
from opdyn._model.grid import Cell, Grid, look_up
from opdyn._model.keys import WHOLE_PARAMETERS, with_value
from opdyn._model.limits import MAX_POINTS, MAX_RUNS, MAX_SAMPLED
from opdyn._model.model import DEFAULTS, Model
from opdyn._model.parameters import UNUSED_RULE, rule_names
from opdyn._model.point import Point, check_start
from opdyn._model.ranges import listed
from opdyn._model.rules import check_names, is_rule, number_or_text
from opdyn._model.state import State
from opdyn._model.sweep_file import SweepFile
from opdyn._rules.frozen import FrozenRule

RIVALS = {"n_agents": "density", "density": "n_agents"}


@dataclass(frozen=True)
class Study:
    """`points` and `runs` go by the point's key."""

    grid: Grid
    points: dict[int, Point]
    runs: dict[int, int]
    precision: float | None
    repeats: tuple[tuple[str, int, int], ...] = ()  # as `Grid.repeats` gives them
    keeps_states: bool = True
    part: range | None = None  # the replicates to compute here, if other sweeps have the rest

    @property
    def shared(self) -> Point:
        """Any point, for what they all have in common."""
        return next(iter(self.points.values()))

    @property
    def rules(self) -> list[FrozenRule]:
        return list({rule.name: rule for p in self.points.values() for rule in p.rules}.values())

    @property
    def graphs(self) -> list[Graph]:
        """The user's own networks."""
        networks = (p.model.network or p.model.roam for p in self.points.values())
        return list({graph for network in networks if (graph := getattr(network, "graph", None))})


class _Setting(NamedTuple):
    name: str
    value: Any
    origin: tuple[Any, ...]  # where in the file it stands


def expand(
    file: SweepFile,
    initial: State | None,
    check_initial: Callable[[Model], None] | None = None,
) -> Study:
    axes = {name: _axis(name, given) for name, given in file.vary.items()}
    coupled = tuple(dict.fromkeys(name for case in file.cases for name in case))
    for name in axes.keys() & set(coupled):
        other = "sample" if file.sample else "cases"
        raise FieldError(("vary", name), f"is also in {other}; keep it in one place")
    _check_size(file, max(len(file.cases), 1) * math.prod(map(len, axes.values())))

    fixed = _settings(file.model, "model")
    cases = [_settings(case, *file.origin_of_case(k)) for k, case in enumerate(file.cases)] or [[]]
    shared = Point(Model(), file.seed, file.stop, initial, None, file.record, file.measure)
    cells, points = [], {}
    for case, *varied in itertools.product(cases, *axes.values()):
        model, given = _model(fixed + case + varied, initial)
        point = replace(shared, model=model)
        if check_initial:
            check_initial(model)
        check_start(point)
        points[point.key] = point
        cells.append(Cell(point.key, model._as_dict(), given))
    _check_rules([*points.values()], itertools.chain(fixed, *cases, *axes.values()))
    grid = Grid(tuple(axes), coupled, tuple(cells))
    repeats = tuple(grid.repeats([len(cases)] * bool(coupled) + [*map(len, axes.values())]))
    runs = dict.fromkeys(points, file.runs)
    return Study(
        grid.without_repeats(), points, runs, file.precision, repeats, file.keep == "states"
    )


def _settings(values: dict[str, Any], *origin: Any) -> list[_Setting]:
    return [_Setting(name, value, (*origin, name)) for name, value in values.items()]


def _axis(name: str, given: Any) -> list[_Setting]:
    with under("vary", name):
        values = listed(given, whole_numbers=name in WHOLE_PARAMETERS)
    return [_Setting(name, value, ("vary", name, k)) for k, value in enumerate(values)]


def _check_size(file: SweepFile, points: int) -> None:
    if points > MAX_POINTS:
        raise FieldError(
            ("vary",),
            f"gives {points:,} points, over the limit of {MAX_POINTS:,}; use fewer values",
        )
    if points * file.runs > MAX_RUNS:
        raise FieldError(
            ("runs",),
            f"{file.runs:,} at {points:,} points is over the limit of {MAX_RUNS:,} runs; "
            "lower it, or split the sweep",
        )
    if file.record and points * file.runs * len(file.record.steps) > MAX_SAMPLED:
        raise FieldError(
            ("record", "steps"), f"over all runs, that is more than {MAX_SAMPLED:,}; use fewer"
        )


def _check_rules(points: list[Point], settings: Iterable[_Setting]) -> None:
    """A rule's parameter may lie idle at some points, but not at all."""
    check_names((rule for point in points for rule in point.rules), taken=())
    used = {rule.name.lower() for point in points for rule in point.model._rules}
    shared = {rule.name.lower() for rule in points[0].rules} - used
    for name, _, origin in settings:
        if is_rule(owner := name.partition(".")[0]) and owner not in (*used, *DEFAULTS):
            cannot_vary = "belongs to a measure or a stop, so it cannot vary; set it under model"
            raise FieldError(origin, cannot_vary if owner in shared else UNUSED_RULE)


def _model(settings: list[_Setting], initial: State | None) -> tuple[Model, dict[str, Any]]:
    """Later settings override earlier ones. Also returns what `Cell.given` needs."""
    fields: dict[str, Any] = {}
    for name, value, origin in settings:
        if origin[0] != "model" and any(
            other.name == RIVALS.get(name) and other.origin[0] == "model" for other in settings
        ):
            fields.pop(RIVALS[name], None)
        fields = with_value(fields, name.split("."), value)
    try:
        used = {*DEFAULTS, *rule_names(fields)}
        model = Model(**{k: v for k, v in fields.items() if k in used or not is_rule(k)})
        model = model._with_agents(len(initial)) if initial else model
    except FieldError as error:
        raise _traced(error, settings) from None

    parameters = model._as_dict()
    dotted = (setting for setting in settings if "." in setting.name)
    dropped = (setting for setting in dotted if look_up(parameters, setting.name) is None)
    given = {n: number_or_text(v) if is_rule(n.partition(".")[0]) else v for n, v, _ in dropped}
    if "n_agents" not in fields and not initial:
        given["density"] = real(fields.get("density", 1))
    return model, given


def _traced(error: FieldError, settings: list[_Setting]) -> FieldError:
    """Move an error from the model's field to the place in the file that set it."""
    for name, value, origin in reversed(settings):
        parts = tuple(name.split("."))
        if parts[: len(error.path)] == error.path[: len(parts)]:
            misplaced = origin[0] == "model" and isinstance(value, list) and "." not in name
            misplaced &= name != "actions"
            problem = "is a list; move it under vary" if misplaced else error.problem
            return FieldError(origin + error.path[len(parts) :], problem)
    return FieldError(("model", *error.path), error.problem)
