"""Notices about settings that change no run, so that none is accepted in silence."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from opdyn._model.fields import FieldError
from opdyn._model.grid import CASE, leaves
from opdyn._model.model import Model
from opdyn._model.point import Point
from opdyn._model.study import RIVALS, Study
from opdyn._model.sweep_file import SweepFile

_MOST_REPEATS_SHOWN = 10


def notices_for_sweep(file: SweepFile, study: Study) -> list[str]:
    """Return notices about a sweep file's settings that have no effect or that repeat.

    Varying a trait that every start overrides raises an error instead.
    """
    points = list(study.points.values())
    varied: dict[str, tuple[Any, ...]] = {name: ("vary", name) for name in file.vary}
    for k, case in enumerate(file.cases):
        varied |= {name: (*file.origin_of_case(k), name) for name, _ in leaves(case)}
    for name, origin in varied.items():
        if trait := _given_trait(name, points):
            raise FieldError(
                origin,
                f"moves no agent, since the start's column {trait} overrides it; "
                "remove that column, or do not vary it",
            )
    return [
        *_overridden_settings(file),
        *_idle_parameters([*dict(leaves(file.model)), *varied], points),
        *_repeated_values(study),
        *_values_with_the_same_models(study),
        *_unreached_steps(file),
        *_unused_rules(file, points),
    ]


def notices_for_run(point: Point) -> list[str]:
    """Return a notice for each parameter that was given to a run's model, but has no effect."""
    given = point.model.model_dump(exclude_unset=True, warnings=False)
    return list(_idle_parameters(dict(leaves(given)), [point]))


def _idle_parameters(names: Iterable[str], points: list[Point]) -> Iterator[str]:
    """Yield a notice for each of these dotted names that is without effect at every point."""
    names = list(dict.fromkeys(names))
    for name in names:
        causes = (_why_idle(name, point, names) for point in points)
        if (cause := next(causes)) and all(causes):
            yield f"{name}: {cause}"


def _why_idle(name: str, point: Point, stated: list[str]) -> str | None:
    """Say why a parameter has no effect at a point, or return None if it has one."""
    model, (section, _, key) = point.model, name.partition(".")
    if model.parts.is_deffuant:
        counted = "n_agents" in stated or point.initial
        if name == "lattice" or (name in ("width", "height") and counted):
            return "has no effect on opinions under deffuant, where any two agents meet"
    if section == "acquaintances" and (known := model.acquaintances):
        has_links = point.links is not None or (point.initial and point.initial.links is not None)
        if key in ("start", "shortcuts") and has_links:
            return "has no effect, since the links are given"
        if key == "shortcuts" and known.start != "small_world":
            return "has no effect unless start is small_world"
        undrawn = has_links or known.start == "empty"
        if key == "degree" and known.degree and undrawn and not known.rewiring:
            return "has no effect, since no link is drawn or rewired"
    if section == "traits" and not (model.update or any(rule.digest for rule in point.rules)):
        return "has no effect, since no rule of yours is there to read it"
    if section == "population" and key.endswith(".share"):
        return _why_share_is_idle(model, key.removesuffix(".share"))
    return None


def _why_share_is_idle(model: Model, name: str) -> str | None:
    """Say why a named share has no effect, or return None if it has one."""
    share = model.population.get(name)
    if share and not share.columns:
        return "has no effect, since these agents are like the others; give them a value"
    if share and share.share * model.n_agents < 0.5:
        return f"gives less than one of the {model.n_agents:,} agents"
    return None


def _given_trait(name: str, points: list[Point]) -> str | None:
    """Return the trait that a dotted name sets, if every point's start gives that trait anyway."""
    section, trait, *_ = (*name.split("."), "")

    def is_given(point: Point) -> bool:
        graph = point.model.parts.own_nodes
        by_state = point.initial and trait in point.initial.traits
        return bool(by_state or (graph and trait in graph.start))

    return trait if section == "traits" and all(map(is_given, points)) else None


def _overridden_settings(file: SweepFile) -> Iterator[str]:
    """Yield a notice for each setting that a later section of the file always replaces."""

    def covers(settings: Mapping[str, Any], name: str) -> bool:
        return any(f"{name}.".startswith(f"{n}.") or RIVALS.get(n) == name for n in settings)

    for name, _ in leaves(file.model):
        if covers(file.vary, name):
            yield f"model.{name}: has no effect, since vary overrides it"
        elif file.cases and all(covers(case, name) for case in file.cases):
            yield f"model.{name}: has no effect, since every case overrides it"
    for name in sorted({name for case in file.cases for name, _ in leaves(case)}):
        if covers(file.vary, name):
            yield f"cases.{name}: has no effect, since vary overrides it"


def _repeated_values(study: Study) -> Iterator[str]:
    """Yield a notice for each of the first ten cases or values of an axis that repeat another."""
    for name, first, again in study.repeats[:_MOST_REPEATS_SHOWN]:
        entries = f"entries {first + 1} and {again + 1} are the same, and count once"
        if name == CASE:
            yield f"cases: {entries}; in the dataset, later cases move up by one"
        else:
            yield f"vary.{name}: {entries}"


def _values_with_the_same_models(study: Study) -> Iterator[str]:
    """Yield a notice for each axis on which two values give the same models, as densities can."""
    grid = study.grid
    if len(study.points) == len(grid.cells):
        return
    places = [grid.place(cell) for cell in grid.cells]
    for k, name in enumerate(grid.axes, start=bool(grid.coupled)):
        models: dict[Any, set[int]] = {}
        for place, cell in zip(places, grid.cells, strict=True):
            models.setdefault(place[k], set()).add(cell.key)
        first: dict[frozenset[int], Any] = {}
        for value, keys in models.items():
            if (twin := first.setdefault(frozenset(keys), value)) != value:
                yield f"vary.{name}: {twin} and {value} give the same models, and share their runs"
                break


def _unreached_steps(file: SweepFile) -> Iterator[str]:
    """Yield a notice if some recorded steps lie beyond the end of every run."""
    last = file.max_steps if file.steps is None else file.steps
    if file.record and last is not None and file.record.steps[-1] > last:
        yield f"record.steps: those after {last:,} are never reached, and will hold NaN"


def _unused_rules(file: SweepFile, points: list[Point]) -> Iterator[str]:
    """Yield a notice if the file names a file of rules, but uses none of them."""
    if file.rules and not any(rule.digest for point in points for rule in point.rules):
        yield "rules: none of them is used; name one under model, measure, record or until"
