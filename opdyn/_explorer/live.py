"""A model without a store, for the page: a slider for each number, and a new run at each change."""

import contextlib
import math
import shlex
from collections.abc import Callable, Mapping
from typing import NamedTuple
from urllib.parse import parse_qsl

from opdyn._errors import InputError
from opdyn._explorer.film import Film, measures_to_draw
from opdyn._explorer.messages import Channel
from opdyn._model.grid import is_number, leaves
from opdyn._model.point import Point
from opdyn._rules.built_in import built_in_code

_FRAMES = 400  # up to the limit of steps, which most runs stay far below
_SHARES = ("threshold", "convergence", "noise", "share", "shortcuts", "mixing", "rewiring")
_DRAWS = ("seed", "replicate", "draw")

Flags = Mapping[str, str]  # the values of `opdyn run`'s flags, by their names without dashes


class Slider(NamedTuple):
    """A number that the user can change. Values beyond the slider's ends can still be typed."""

    name: str
    value: float
    start: float
    end: float
    step: float

    def as_text(self, value: float) -> str:
        """Write a value for this slider's flag. A slider from 0 to 1 may stand for a bool."""
        return str(bool(value)).lower() if isinstance(self.value, bool) else f"{value:.15g}"


class LiveModel:
    """The run that some flags describe, and the runs that other values of its numbers give.

    `point_of` turns flags into a point and a replicate. It reads any file of rules each time, so an
    edit of a rule shows in the next run.
    """

    title, summary, warning = "A live run", "Change a number, and the run starts again", ""

    def __init__(self, flags: Flags, point_of: Callable[[Flags], tuple[Point, int]]) -> None:
        self._flags, self._point_of = flags, point_of
        point, _ = point_of(flags)
        self.measures = measures_to_draw(point)
        sliders = [_slider(name, value, point) for name, value in _numbers(point, flags).items()]
        self.sliders = [slider for slider in sliders if self._can_move(slider)]

    def answer(self, path: str, page: Channel) -> None:
        """Answer the page's request for `NAME=VALUE&...` with the frames of that run."""
        flags = {**self._flags, **self._changes(dict(parse_qsl(path)))}
        words = (word for name, value in flags.items() for word in (as_flag(name), value))
        command = shlex.join(["opdyn", "run", *words])
        page.set(run_title={"text": "The run is going on"}, command={"text": command})
        point, replicate = self._point_of(flags)
        edited = {rule.name: rule for rule in point.all_measures}
        measures = [edited.get(rule.name, rule) for rule in self.measures]
        end = Film(point, replicate, measures, page).play(_FRAMES)
        title = f"{end.verdict.label}, after {end.steps:,} steps (stopped by {end.stopped_by})"
        page.set(run_title={"text": title})

    def _can_move(self, slider: Slider) -> bool:
        """Tell whether the model allows a step of a slider, either up or down."""
        for value in (slider.value + slider.step, slider.value - slider.step):
            with contextlib.suppress(InputError):
                self._point_of({**self._flags, slider.name: slider.as_text(value)})
                return True
        return False

    def _changes(self, values: Flags) -> Flags:
        """Return the sliders' values that differ from their first ones. Only numbers pass."""
        changes = {}
        for slider in self.sliders:
            try:
                value = float(values[slider.name])
            except (KeyError, ValueError):
                raise InputError(f"{slider.name}: give a number") from None
            if value != float(slider.value):
                changes[slider.name] = slider.as_text(value)
        return changes


def _numbers(point: Point, flags: Flags) -> dict[str, float]:
    """Return by their dotted names the numbers that bear on a point's runs, its rules' first."""
    model, parts = point.model, point.model.parts
    space = parts.space
    code = parts.update and (parts.update.code or built_in_code(parts.update.name))
    names = [name for name in ("threshold", "convergence") if not code or code.mentions(name)]
    names += ["noise", "population", "traits", "acquaintances", "opinions", "network", "roam"]
    if space.is_lattice:
        names += ["width", "height", "radius", "n_agents" if "n_agents" in flags else "density"]
    else:
        names += ["n_agents"]
    if space.has_walkers:
        names += ["mobility"]
    fields = model.model_dump(include=set(names), warnings=False)
    settings: dict[str, object] = {rule.name.lower(): dict(rule.parameters) for rule in parts.rules}
    settings |= {name: fields[name] for name in names} | {"seed": point.seed}
    return {name: value for name, value in leaves(settings) if is_number(value)}


def _slider(name: str, value: float, point: Point) -> Slider:
    """Guess the range of a slider from its name and its first value."""
    last_word = name.rpartition(".")[2]
    if isinstance(value, bool):
        return Slider(name, value, 0, 1, 1)
    if last_word in _DRAWS:
        return Slider(name, value, 0, max(100, value), 1)
    if last_word == "threshold" and not point.model.parts.opinions.allows_threshold(0.5):
        return Slider(name, value, 0.01, 0.49, 0.01)
    if last_word == "degree":  # most kinds of network need an even one
        return Slider(name, value, 2, max(20, 2 * value), 2)
    if isinstance(value, int):
        return Slider(name, value, min(1, value, 3 * value), max(5, 3 * value), 1)
    is_share = 0 <= value <= 1 and (last_word in _SHARES or value == 0 or 0.05 <= value < 1)
    end = 1 if is_share else float(f"{3 * abs(value):.1g}")
    step = 10 ** math.floor(math.log10(end / 100))
    return Slider(name, value, -end if value < 0 else 0, end, step)


def as_flag(name: str) -> str:
    """Return the flag that sets a parameter."""
    return "--" + (name if "." in name else name.replace("_", "-"))
