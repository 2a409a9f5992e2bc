"""Settings that have no effect on the runs. None is accepted in silence."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from opdyn._model.fields import FieldError
from opdyn._model.grid import CASE, leaves
from opdyn._model.model import Model
from opdyn._model.point import Point
from opdyn._model.study import RIVALS, Study
from opdyn._model.sweep_file import SweepFile

_MOST_REPEATS_SHOWN = 10
_OWN_COLUMNS = ("opinion", "threshold", "convergence")


def review(file: SweepFile, study: Study) -> list[str]:
    """What to tell the author of a sweep file. An axis that a state overrides is refused."""
    points = list(study.points.values())
    varied: dict[str, tuple[Any, ...]] = {name: ("vary", name) for name in file.vary}
    for k, case in enumerate(file.cases):
        varied |= {name: (*file.origin_of_case(k), name) for name, _ in leaves(case)}
    for name, origin in varied.items():
        if cause := _beaten_by_column(name, points[0]):
            raise FieldError(origin, f"{cause}; remove that column, or do not vary it")
    return [
        *_overridden(file),
        *idle_settings([*dict(leaves(file.model)), *varied], points),
        *_repeats(study),
        *_idle_axes(study),
        *_unreached_steps(file),
        *_idle_rules(file, points),
    ]


def review_run(point: Point) -> list[str]:
    given = point.model.model_dump(exclude_unset=True, warnings=False)
    return list(idle_settings(dict(leaves(given)), [point]))


def idle_settings(names: Iterable[str], points: list[Point]) -> Iterator[str]:
    """Of the parameters that the user has set, by their dotted names."""
    names = list(dict.fromkeys(names))
    for name in names:
        causes = (_why_idle(name, point, names) for point in points)
        if (cause := next(causes)) and all(causes):
            yield f"{name}: {cause}"
    rewired = any(p.model.acquaintances and p.model.acquaintances.rewiring for p in points)
    if rewired and _brings_links(points[0]) and "acquaintances.rewiring" not in names:
        yield (
            "acquaintances: the given network is only the start, since agents rewire it at every "
            "meeting; to keep it as it is, set acquaintances: {rewiring: 0}"
        )


def _why_idle(name: str, point: Point, names: list[str]) -> str | None:
    model, (section, _, key) = point.model, name.partition(".")
    # A trait needs some value even if a column gives it.
    if section != "traits" and (cause := _beaten_by_column(name, point)):
        return cause
    if model.interaction == "deffuant":
        counted = "n_agents" in names or point.initial
        if name == "lattice" or (name in ("width", "height") and counted):
            return "has no effect on opinions under deffuant, where any two agents meet"
    if section == "acquaintances" and (network := model.acquaintances):
        if key in ("start", "shortcuts") and _brings_links(point):
            return "has no effect, since the links are given"
        if key == "shortcuts" and network.start != "small_world":
            return "has no effect unless start is small_world"
        undrawn = _brings_links(point) or network.start == "empty"
        if key == "degree" and network.degree and undrawn and not network.rewiring:
            return "has no effect, since no link is drawn or rewired"
    if section == "traits" and not any(rule.digest for rule in point.rules):
        return "has no effect, since no rule of yours is there to read it"
    if section == "population" and key.endswith(".share"):
        return _why_share_is_idle(model, key.removesuffix(".share"))
    return None


def _why_share_is_idle(model: Model, name: str) -> str | None:
    part = model.population.get(name)
    if part and part.model_dump(exclude_defaults=True).keys() == {"share"}:
        return "has no effect, since these agents are like the others; give them a value"
    if part and part.share * model.n_agents < 0.5:
        return f"gives less than one of the {model.n_agents:,} agents"
    return None


def _beaten_by_column(name: str, point: Point) -> str | None:
    parts = name.split(".")
    parts = parts[2:] if parts[0] == "population" else parts
    column = next((part for part in parts if part != "traits"), "")
    own = (*_OWN_COLUMNS, *point.model.traits)
    if point.initial and column in own and column in point.initial.arrays():
        return f"moves no agent, since the initial state's column {column} overrides it"
    return None


def _brings_links(point: Point) -> bool:
    return point.links is not None or bool(point.initial and point.initial.links is not None)


def _overridden(file: SweepFile) -> Iterator[str]:
    def covers(settings: Mapping[str, Any], name: str) -> bool:
        return any(f"{name}.".startswith(f"{n}.") or RIVALS.get(n) == name for n in settings)

    for name, _ in leaves(file.model):
        if covers(file.vary, name):
            yield f"model.{name}: has no effect, since vary overrides it"
        elif file.cases and all(covers(case, name) for case in file.cases):
            yield f"model.{name}: has no effect, since every case overrides it"
    for name in {name for case in file.cases for name, _ in leaves(case)}:
        if covers(file.vary, name):
            yield f"cases.{name}: has no effect, since vary overrides it"


def _repeats(study: Study) -> Iterator[str]:
    for name, first, again in study.repeats[:_MOST_REPEATS_SHOWN]:
        entries = f"entries {first + 1} and {again + 1} are the same, and count once"
        if name == CASE:
            yield f"cases: {entries}; in the dataset, later cases move up by one"
        else:
            yield f"vary.{name}: {entries}"


def _idle_axes(study: Study) -> Iterator[str]:
    """Values that give the same models, as densities do that round alike."""
    grid = study.grid
    places = (
        [grid.place(cell) for cell in grid.cells] if len(study.points) < len(grid.cells) else []
    )
    for k, name in enumerate(grid.axes, start=bool(grid.coupled)):
        models: dict[Any, set[int]] = {}
        for place, cell in zip(places, grid.cells, strict=False):
            models.setdefault(place[k], set()).add(cell.key)
        first: dict[frozenset[int], Any] = {}
        for value, keys in models.items():
            if (twin := first.setdefault(frozenset(keys), value)) != value:
                yield f"vary.{name}: {twin} and {value} give the same models, and share their runs"
                break


def _unreached_steps(file: SweepFile) -> Iterator[str]:
    last = file.max_steps if file.steps is None else file.steps
    if file.record and last is not None and file.record.steps[-1] > last:
        yield f"record.steps: those after {last:,} are never reached, and will hold NaN"


def _idle_rules(file: SweepFile, points: list[Point]) -> Iterator[str]:
    if file.rules and not any(rule.digest for point in points for rule in point.rules):
        yield "rules: none of them is used; name one under model, measure, record or until"
