"""opdyn run and opdyn classify."""

import contextlib
import logging
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from opdyn._cli.arguments import PARAMETERS
from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.settings import value_from
from opdyn._files.states import StateFile, check_state_output, write_state
from opdyn._files.text import PICTURE_FORMATS, check_output
from opdyn._run import single
from opdyn._run.run import run_point
from opdyn._spec.fields import FieldError, under
from opdyn._spec.grid import leaves
from opdyn._spec.idle import idle_settings
from opdyn._spec.model import Model
from opdyn._spec.point import Result
from opdyn._spec.state import State
from opdyn._spec.stop import Stop

_log = logging.getLogger(__name__)
_ENDINGS = {
    "proof": "proven flat",
    "winding": "decided by its winding",
    "settled": "settled",
    "change": "changed its winding",
    "horizon": "as it stood at the fixed horizon,",
    "limit": "reached the limit, which --max-steps raises,",
}


def run(options: Namespace) -> Answer:
    with _flag_errors():
        model = _model(options)
        stop = Stop(until=options.until, steps=options.steps, max_steps=options.max_steps)
        initial = options.initial and _state(options.initial, model)
        point, replicate = single.single_run(model, options.seed, options.replicate, initial, stop)
    given = model.model_dump(exclude_unset=True, warnings=False)
    for notice in idle_settings(dict(leaves(given)), [point]):
        _log.warning(notice)
    if options.save:
        check_state_output(options.save)
    if options.plot:
        check_output(options.plot, PICTURE_FORMATS)
    result = run_point(point, replicate)
    if options.save:
        write_state(result.state, options.save)
    if options.plot:
        from opdyn._plot.states import state_figure
        from opdyn._plot.style import save

        save(state_figure(point.model, result), options.plot)
    return describe(result)


def classify(options: Namespace) -> Answer:
    with _flag_errors():
        model = _model(options)
        state = _state(options.state, model)
        verdict = single.classify(model._with_agents(len(state)), state)
    return Answer(verdict.as_dict() | {"steps": 0}, verdict.label)


def describe(result: Result) -> Answer:
    verdict = result.verdict
    periods = {"x": verdict.period_x, "y": verdict.period_y}
    winding = "".join(f"{period} along {axis}; " for axis, period in periods.items() if period)
    text = f"{verdict.label} ({winding}{_ENDINGS[result.stopped_by]} after {result.steps:,} steps)"
    return Answer(
        verdict.as_dict() | {"steps": result.steps, "stopped_by": result.stopped_by}, text
    )


def _model(options: Namespace) -> Model:
    fields = {}
    for name in PARAMETERS:
        if (text := getattr(options, name)) is not None:
            with under(name):
                fields[name] = value_from(text) if text.lstrip().startswith("{") else text
    return Model(**fields)


def _state(path: Path, model: Model) -> State:
    return StateFile(path).on(model)


@contextlib.contextmanager
def _flag_errors() -> Iterator[None]:
    try:
        yield
    except FieldError as error:
        field, _, problem = str(error).partition(": ")
        raise InputError(f"--{field.replace('_', '-')}: {problem}") from None
