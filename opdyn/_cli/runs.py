"""The commands about one run: `run`, `classify` and `replay`.

Matplotlib and the store are slow to import, so they wait until a command needs them.
"""

import contextlib
import logging
import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.outputs import PICTURE_FORMATS, check_output
from opdyn._files.settings import value_from
from opdyn._files.states import check_state_output, read_state, write_state
from opdyn._model.fields import FieldError, under
from opdyn._model.idle_settings import notices_for_run
from opdyn._model.keys import canonical, with_value
from opdyn._model.model import Model, with_agents
from opdyn._model.point import Point, Result, Stop
from opdyn._model.rules import rules_by_name
from opdyn._model.scope import Scope, within
from opdyn._rules.file import read_rules
from opdyn._simulation.run import classify as classify_state
from opdyn._simulation.run import run_point, single_run
from opdyn._sweep.progress import run_progress

_log = logging.getLogger(__name__)
_ENDINGS = {
    "proof": "proven flat",
    "winding": "decided by its winding",
    "settled": "settled",
    "change": "changed its winding",
    "horizon": "as it stood at its horizon,",
    "rule": "as it stood when your rule stopped it,",
    "converged": "converged",
    "consensus": "all agreed",
    "frozen": "nothing could change any more",
    "limit": "reached the limit, which --max-steps raises,",
}


def run(options: Namespace) -> Answer:
    """Simulate one run of the model that the flags describe, and save, draw or film it if asked."""
    point, replicate = point_from_flags(options)
    for notice in notices_for_run(point):
        _log.warning(notice)
    _check_outputs(options, point.model)
    with run_progress(point) as show:
        result = run_point(point, replicate, show)
    _write_outputs(options, point, result, default_view="state")
    return _describe(result)


def point_from_flags(options: Namespace) -> tuple[Point, int]:
    """Return the point and the replicate that the flags describe. This runs any file of rules."""
    with _reading_flags(options.rules):
        model = _model_from_flags(options)
        stop = Stop(**{name: _flag_value(getattr(options, name)) for name in Stop.model_fields})
        taken = None, _flag_value(options.measure), _flag_value(options.average)
        return single_run(model, options.seed, options.replicate, options.initial, stop, *taken)


def classify(options: Namespace) -> Answer:
    """Give the class of the state in a file, under the model that the flags describe."""
    with _reading_flags(options.rules):
        model = _model_from_flags(options)
        state = read_state(options.state, model, needs_places=True)
        verdict = classify_state(with_agents(model, len(state)), state)
    return Answer(verdict.as_dict() | {"steps": 0}, verdict.label)


def replay(options: Namespace) -> Answer:
    """Compute a stored run again, check that it is the same, and save, draw or film it if asked."""
    from opdyn._files.studies import frozen_rules
    from opdyn._store.store import Store
    from opdyn._sweep.replay import find_run, replay_run, stored_rules

    if (options.run is None) == (not options.where):
        raise InputError(
            "give either --run ID or --where NAME=VALUE, such as --where 'label=flat 2'"
        )
    _check_outputs(options)
    store, name = Store(options.store), options.run
    lines: list[str] = []
    if options.where:
        from opdyn._cli.pictures import run_chosen_by_where

        name, *lines = run_chosen_by_where(store, options)
    row = find_run(store, name)
    rules = stored_rules(store) if options.stored_rules else []
    rules += frozen_rules(options.rules, store.metadata.rules)
    point, result, remarks = replay_run(store, row, rules)
    _write_outputs(options, point, result, default_view="history")
    answer = _describe(result)
    lines += [answer.text, "identical to the stored run", *remarks]
    chosen = {"run": name} if options.where else {}
    return Answer({**answer.document, **chosen, "matches": True}, "\n".join(lines))


@contextlib.contextmanager
def _reading_flags(rules: Path | None) -> Iterator[None]:
    """Let names refer to the rules in the file `rules`, and make errors name flags, not fields."""
    try:
        with within(Scope(rules=rules_by_name(read_rules(rules) if rules else []))):
            yield
    except FieldError as error:
        field, _, problem = str(error).partition(": ")
        flag = field if "." in field else field.replace("_", "-")
        raise InputError(f"--{flag}: {problem}") from None


def _model_from_flags(options: Namespace) -> Model:
    """Build the model from the flags of its parameters, dotted ones included."""
    fields: dict[str, Any] = {}
    given = {name: getattr(options, name) for name in Model.model_fields} | options.dotted
    for name, text in given.items():
        if text is not None:
            with under(name):
                fields = with_value(fields, canonical(name).split("."), _flag_value(text))
    return Model(**fields)


def _flag_value(text: str | None) -> Any:
    """Read a flag's text as YAML if it is written like `{key: value}`, or else return it."""
    return value_from(text) if text and text.lstrip().startswith("{") else text


def _check_outputs(options: Namespace, model: Model | None = None) -> None:
    """Refuse, before the run, a state, picture or film that could not be written after it."""
    if options.save:
        check_state_output(options.save)
    if options.plot:
        check_output(options.plot, PICTURE_FORMATS)
    if options.animate:
        check_output(options.animate, (".gif",))
    if options.view:
        from opdyn._analysis.single_runs import check_view
        from opdyn._cli.pictures import naming_flags

        if not (options.plot or options.animate):
            raise InputError("--view: has no effect without a picture; add --plot or --animate")
        with naming_flags():
            check_view(options.view, bool(options.animate), model)


def _write_outputs(options: Namespace, point: Point, result: Result, default_view: str) -> None:
    """Save, draw and film a run, as the flags ask. Showing its course computes it again."""
    if options.save:
        write_state(result.state, options.save, point.reads_first_opinions)
    if not (options.plot or options.animate):
        return
    from opdyn._analysis.plots.histories import write_film
    from opdyn._analysis.plots.style import save_figure
    from opdyn._analysis.single_runs import SingleRun

    shown = SingleRun.of_result(result)
    if options.plot:
        save_figure(shown.draw(options.view or default_view), options.plot)
    if options.animate:
        write_film(shown.history(), options.view or "state", options.animate)


def _describe(result: Result) -> Answer:
    """Say which class a run ended in, why and when it stopped, and what its measures are."""
    verdict, rounds = result.verdict, result.rounds
    periods = {"x": verdict.period_x, "y": verdict.period_y}
    winding = "".join(f"{period} along {axis}; " for axis, period in periods.items() if period)
    length = f"{result.steps:,} steps"
    if rounds != result.steps:
        length += f", or {round(rounds, 2):,.15g} rounds"
    lines = [f"{verdict.label} ({winding}{_ENDINGS[result.stopped_by]} after {length})"]
    document = verdict.as_dict() | {"steps": result.steps, "rounds": rounds}
    document["stopped_by"] = result.stopped_by
    if result.measures:
        document["measures"] = {name: _for_json(value) for name, value in result.measures.items()}
    for name, value in result.measures.items():
        lines.append(f"{name}: " + " ".join(f"{number:.6g}" for number in np.ravel(value)))
    return Answer(document, "\n".join(lines))


def _for_json(value: float | np.ndarray) -> object:
    """Return a measure as a number or a list, with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, np.ndarray):
        return list(map(_for_json, value.tolist()))
    return value if math.isfinite(value) else None
