"""A study: a sweep file spelt out into its points."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from opdyn._errors import InputError
from opdyn._model.axes import WHOLE_PARAMETERS, listed
from opdyn._model.fields import FieldError, real, under
from opdyn._model.graph import Graph
from opdyn._model.grid import Cell, Grid, look_up
from opdyn._model.identity import as_json, stored_parameters, with_implied_values
from opdyn._model.keys import with_value
from opdyn._model.limits import MAX_POINTS, MAX_RUNS, MAX_SAMPLED
from opdyn._model.model import DEFAULTS, Model, for_start, with_agents
from opdyn._model.point import Point, check_one_start, check_point
from opdyn._model.rules import UNUSED_RULE, check_names, chosen_names, is_rule, number_or_text
from opdyn._model.state import State
from opdyn._model.sweep_file import SweepFile
from opdyn._rules.frozen import FrozenRule

RIVALS = {"n_agents": "density", "density": "n_agents"}  # either one replaces the other
_FIRST_TO_LAST = re.compile(r"\s*([0-9]{1,10})\s*(?:[-\u2013]\s*([0-9]{1,10})\s*)?")


@dataclass(frozen=True)
class Study:
    """The points of a sweep, and how many runs each gets. Both go by the point's key."""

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
        """Each rule that some point uses, once."""
        return list({rule.name: rule for p in self.points.values() for rule in p.rules}.values())

    @property
    def graphs(self) -> list[Graph]:
        """Each of the user's own networks, once."""
        return list({graph for p in self.points.values() if (graph := p.model.parts.given_graph)})


class _Setting(NamedTuple):
    """One value of a parameter, with the path of keys at which it stands in the file."""

    name: str
    value: Any
    origin: tuple[Any, ...]


def expand(
    file: SweepFile,
    initial: State | None,
    check_initial: Callable[[Model], None] | None = None,
) -> Study:
    """Cross a sweep file's cases with its axes, and check every point that results.

    `check_initial` is called with each model, so that a state file can name its own lines.
    """
    axes = {name: _axis(name, given) for name, given in file.vary.items()}
    coupled = tuple(dict.fromkeys(name for case in file.cases for name in case))
    if twice := sorted(axes.keys() & set(coupled)):
        other = "sample" if file.sample else "cases"
        raise FieldError(("vary", twice[0]), f"is also in {other}; keep it in one place")
    _check_size(file, max(len(file.cases), 1) * math.prod(map(len, axes.values())))

    fixed = _settings(file.model, "model")
    cases = [_settings(case, *file.origin_of_case(k)) for k, case in enumerate(file.cases)] or [[]]
    taken = file.record, file.measure, file.average
    shared = Point(Model(), file.seed, file.stop, initial, None, *taken)
    cells, points, derived = [], {}, {}
    for case, *varied in itertools.product(cases, *axes.values()):
        settings = fixed + case + varied
        model, fields = _model(settings, initial)
        unstated = _derived_settings(model)
        model = for_start(model, initial, has_links=file.links is not None)
        if check_initial:
            check_initial(model)
        point = _checked_point(replace(shared, model=model), file, settings)
        points[point.key], derived[point.key] = point, unstated
        cells.append(_cell(model, settings, counts_agents=bool(initial or "n_agents" in fields)))
    _check_rules([*points.values()], itertools.chain(fixed, *cases, *axes.values()))
    if initial:
        initial = _what_runs_depend_on([*points.values()])
        points = {key: replace(point, initial=initial) for key, point in points.items()}
    grid = Grid(tuple(axes), coupled, tuple(cells), derived)
    repeats = tuple(grid.repeats([len(cases)] * bool(coupled) + [*map(len, axes.values())]))
    runs = dict.fromkeys(points, file.runs)
    return Study(
        grid.without_repeats(), points, runs, file.precision, repeats, file.keep == "states"
    )


def with_replicates(study: Study, replicates: range | str | None) -> Study:
    """Return the study limited to some replicates, or as it is for None.

    Text such as `250-499` includes both its ends, like a job array's range.
    """
    if replicates is None:
        return study
    part = replicates
    if isinstance(part, str) and (ends := _FIRST_TO_LAST.fullmatch(part)):
        part = range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    if not isinstance(part, range) or not part or part.step != 1 or part.start < 0:
        raise InputError(
            f"replicates: {replicates!r:.40} is not allowed; give the first and the last, "
            "like 250-499, or in Python range(250, 500)"
        )
    if part.start >= (runs := max(study.runs.values())):
        raise InputError(
            f"replicates: {part.start} is beyond the sweep's last, {runs - 1}; "
            "count from 0, or raise runs"
        )
    if study.precision:
        raise InputError("replicates: precision needs all of a point's runs; remove one of the two")
    return replace(study, part=part)


def _settings(values: dict[str, Any], *origin: Any) -> list[_Setting]:
    """List the settings of one section of the file, which stands at the keys `origin`."""
    return [_Setting(name, value, (*origin, name)) for name, value in values.items()]


def _axis(name: str, given: Any) -> list[_Setting]:
    """List a setting for each value of one entry of `vary`."""
    with under("vary", name):
        values = listed(given, whole_numbers=name in WHOLE_PARAMETERS)
    return [_Setting(name, value, ("vary", name, k)) for k, value in enumerate(values)]


def _model(settings: list[_Setting], initial: State | None) -> tuple[Model, dict[str, Any]]:
    """Build one point's model, and return it with its keys. Later settings override earlier.

    The parameters of rules that it does not use are ignored. `initial` sets its number of agents.
    """
    fields: dict[str, Any] = {}
    for name, value, origin in settings:
        if origin[0] != "model" and any(
            other.name == RIVALS.get(name) and other.origin[0] == "model" for other in settings
        ):
            fields.pop(RIVALS[name], None)
        fields = with_value(fields, name.split("."), value)
    try:
        used = {*DEFAULTS, *chosen_names(fields)}
        model = Model(**{k: v for k, v in fields.items() if k in used or not is_rule(k)})
        return with_agents(model, len(initial)) if initial else model, fields
    except FieldError as error:
        raise _traced(error, settings) from None


def _derived_settings(model: Model) -> tuple[str, ...]:
    """Name the settings that a model leaves to a default which depends on its space or start."""
    shares = (
        name for name, share in model.population.items() if share.share and share.pick is None
    )
    opinions = () if "opinions" in model.model_fields_set else ("opinions.kind",)
    return (*opinions, *(f"population.{name}.pick" for name in shares))


def _checked_point(point: Point, file: SweepFile, settings: list[_Setting]) -> Point:
    """Check a point and return it. An error names its place in the file.

    If the file has `links`, acquaintances must state their `rewiring`.
    """
    known = point.model.acquaintances
    if file.links is not None and known and "rewiring" not in known.model_fields_set:
        raise FieldError(
            ("links",),
            "needs acquaintances.rewiring to be stated; set it to 0 to keep this network as it "
            "is, or to 1 to let agents change it at every meeting",
        )
    try:
        check_one_start(point)
        check_point(point)
    except FieldError as error:
        raise _traced(error, settings) if error.path[0] in DEFAULTS else error from None
    return point


def _cell(model: Model, settings: list[_Setting], counts_agents: bool) -> Cell:
    """Make a model's cell. It also keeps the values that the model rounds or has no use for.

    The density is kept as written, unless `n_agents` or a state `counts_agents`.
    """
    parameters = stored_parameters(model)
    stored = with_implied_values(parameters)
    given = {
        name: number_or_text(value) if is_rule(name.partition(".")[0]) else value
        for name, value, _ in settings
        if "." in name and look_up(stored, name) is None and not name.endswith(".graph")
    }
    if not counts_agents:
        densities = (value for name, value, _ in reversed(settings) if name == "density")
        given["density"] = real(next(densities, 1))
    return Cell(model._key, parameters, given)


def _what_runs_depend_on(points: list[Point]) -> State:
    """Trim the points' initial state to what a store must keep for their runs to repeat.

    A state from a run brings its drawn network only if every point asks for that same kind, so
    that a varied network is never overridden.
    """
    initial, seed = points[0].ordered_initial, points[0].seed
    assert initial
    position, draw = initial._position, initial._network_draw
    goes_on = position and position.seed == seed and position.step
    networks = (as_json(point.model.parts.space.network) for point in points)
    is_shared = draw and all(network == draw.settings for network in networks)
    reads_first = any(point.reads_first_opinions for point in points)
    return initial._with(
        first_opinion=initial.first_opinion if reads_first else None,
        _position=position._replace(carryover=None) if position and goes_on else None,
        _model=None,
        _network=None,
        _network_draw=draw if is_shared else None,
    )


def _check_size(file: SweepFile, points: int) -> None:
    """Refuse a sweep with too many points, runs or recorded values."""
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
    """Refuse unlike rules of one name, and a parameter of a rule that no point's model uses."""
    check_names((rule for point in points for rule in point.rules), taken=())
    used = {rule.name.lower() for point in points for rule in point.model.parts.rules}
    shared = {rule.name.lower() for rule in points[0].rules} - used
    for name, _, origin in settings:
        if is_rule(owner := name.partition(".")[0]) and owner not in (*used, *DEFAULTS):
            cannot_vary = "belongs to a measure or a stop, so it cannot vary; set it under model"
            raise FieldError(origin, cannot_vary if owner in shared else UNUSED_RULE)


def _traced(error: FieldError, settings: list[_Setting]) -> FieldError:
    """Return a model's error with the path of the last setting in the file that set its field.

    If that is a list under `model`, the error says to move it under `vary` instead.
    """
    for name, value, origin in reversed(settings):
        parts = tuple(name.split("."))
        if parts[: len(error.path)] == error.path[: len(parts)]:
            misplaced = origin[0] == "model" and isinstance(value, list) and "." not in name
            misplaced &= name != "actions"
            problem = "is a list; move it under vary" if misplaced else error.problem
            return FieldError(origin + error.path[len(parts) :], problem)
    return FieldError(("model", *error.path), error.problem)
