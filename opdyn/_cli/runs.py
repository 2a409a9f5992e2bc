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
from opdyn._simulation.simulation import film
from opdyn._simulation.starts import graph_of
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
    "limit": "reached the limit, which --max-steps raises,",
}


def run(options: Namespace) -> Answer:
    """Simulate one run of the model that the flags describe, and save or draw its end if asked."""
    with _reading_flags(options.rules):
        model = _model_from_flags(options)
        lengths = {name: getattr(options, name) for name in ("steps", "max_steps", "tolerance")}
        stop = Stop(until=_flag_value(options.until), **lengths)
        measures = _flag_value(options.measure)
        point, replicate = single_run(
            model, options.seed, options.replicate, options.initial, stop, None, measures
        )
    for notice in notices_for_run(point):
        _log.warning(notice)
    _check_outputs(options)
    with run_progress(point) as show:
        result = run_point(point, replicate, show)
    if options.save:
        write_state(result.state, options.save, point.reads_first_opinions)
    if options.plot:
        _plot_end(point, replicate, result, options.plot)
    return _describe(result)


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

    _check_outputs(options)
    store = Store(options.store)
    row = find_run(store, options.run)
    rules = stored_rules(store) if options.stored_rules else []
    rules += frozen_rules(options.rules, store.metadata.rules)
    replayed = replay_run(store, row, rules)
    point, replicate, result = replayed.point, int(row["replicate"]), replayed.result
    if options.save:
        write_state(result.state, options.save, point.reads_first_opinions)
    if options.plot:
        _plot_history(point, replicate, result, options.plot)
    if options.animate:
        _animate(point, replicate, result, options.animate)
    answer = _describe(result)
    lines = [answer.text, "identical to the stored run", *replayed.remarks]
    return Answer({**answer.document, "matches": True}, "\n".join(lines))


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


def _check_outputs(options: Namespace) -> None:
    """Refuse, before the run, a state, picture or film that could not be written after it."""
    if options.save:
        check_state_output(options.save)
    if options.plot:
        check_output(options.plot, PICTURE_FORMATS)
    if vars(options).get("animate"):
        check_output(options.animate, (".gif",))


def _describe(result: Result) -> Answer:
    """Say which class a run ended in, why and when it stopped, and what its measures are."""
    verdict = result.verdict
    periods = {"x": verdict.period_x, "y": verdict.period_y}
    winding = "".join(f"{period} along {axis}; " for axis, period in periods.items() if period)
    text = f"{verdict.label} ({winding}{_ENDINGS[result.stopped_by]} after {result.steps:,} steps)"
    document = verdict.as_dict() | {"steps": result.steps, "stopped_by": result.stopped_by}
    if result.measures:
        document["measures"] = {
            name: value if math.isfinite(value) else None for name, value in result.measures.items()
        }
    lines = [f"{name}: {value:.6g}" for name, value in result.measures.items()]
    return Answer(document, "\n".join([text, *lines]))


def _plot_end(point: Point, replicate: int, result: Result, file: Path) -> None:
    """Save a picture of the final state of a run."""
    from opdyn._analysis.plots.states import state_figure
    from opdyn._analysis.plots.style import save_figure

    save_figure(state_figure(point.model, result, graph_of(point, replicate)), file)


def _plot_history(point: Point, replicate: int, result: Result, file: Path) -> None:
    """Simulate a run once more, and save a picture of its opinions against time."""
    from opdyn._analysis.plot import recompute_history
    from opdyn._analysis.plots.states import history_figure
    from opdyn._analysis.plots.style import save_figure

    steps, opinions, _ = recompute_history(point, replicate, result.steps)
    title = f"{result.verdict.label}, at step {result.steps:,}"
    save_figure(history_figure(point.model, steps, opinions, title), file)


def _animate(point: Point, replicate: int, result: Result, file: Path) -> None:
    """Simulate a run once more, and save a film of it."""
    from opdyn._analysis.plots.states import animate

    graph = graph_of(point, replicate)
    animate(point.model, film(point, replicate, result.steps), graph, file)
