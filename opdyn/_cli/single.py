"""opdyn run and opdyn classify."""

import logging
import math
from argparse import Namespace

from opdyn._cli.flags import parameters, reading_flags, structured
from opdyn._cli.main import Answer
from opdyn._cli.progress import run_progress
from opdyn._errors import InputError
from opdyn._files.outputs import PICTURE_FORMATS, check_output
from opdyn._files.states import StateFile, check_state_output, write_state
from opdyn._model.idle import review_run
from opdyn._model.model import Model
from opdyn._model.point import Result
from opdyn._model.state import State
from opdyn._model.stop import Stop
from opdyn._simulation import single
from opdyn._simulation.run import run_point
from opdyn._simulation.starts import graph_of

_log = logging.getLogger(__name__)
_ENDINGS = {
    "proof": "proven flat",
    "winding": "decided by its winding",
    "settled": "settled",
    "change": "changed its winding",
    "horizon": "as it stood at the fixed horizon,",
    "rule": "as it stood when your rule stopped it,",
    "converged": "converged",
    "limit": "reached the limit, which --max-steps raises,",
}


def run(options: Namespace) -> Answer:
    with reading_flags(options.rules):
        lengths = {name: getattr(options, name) for name in ("steps", "max_steps", "tolerance")}
        model, stop = Model(**parameters(options)), Stop(until=structured(options.until), **lengths)
        initial = options.initial and _state(StateFile(options.initial, model.traits), model)
        point, replicate = single.single_run(
            model, options.seed, options.replicate, initial, stop, None, structured(options.measure)
        )
    for notice in review_run(point):
        _log.warning(notice)
    if options.save:
        check_state_output(options.save)
    if options.plot:
        check_output(options.plot, PICTURE_FORMATS)
    with run_progress(point) as show:
        result = run_point(point, replicate, show)
    if options.save:
        write_state(result.state, options.save)
    if options.plot:
        from opdyn._plot.states import state_figure
        from opdyn._plot.style import save

        graph = graph_of(point.model, point.seed, replicate)
        save(state_figure(point.model, result, graph), options.plot)
    return describe(point.model, result)


def classify(options: Namespace) -> Answer:
    with reading_flags(options.rules):
        model = Model(**parameters(options))
        file = StateFile(options.state, model.traits)
        if file.state.x is None and model._has_walkers:
            raise InputError(f"{options.state}: has no column x; a class needs the agents' places")
        state = _state(file, model)
        verdict = single.classify(model._with_agents(len(state)), state)
    return Answer(verdict.as_dict() | {"steps": 0}, verdict.label)


def describe(model: Model, result: Result) -> Answer:
    verdict = result.verdict
    periods = {"x": verdict.period_x, "y": verdict.period_y}
    winding = "".join(f"{period} along {axis}; " for axis, period in periods.items() if period)
    text = f"{verdict.label} ({winding}{_ENDINGS[result.stopped_by]} after {result.steps:,} steps)"
    document = verdict.as_dict() | {"steps": result.steps, "stopped_by": result.stopped_by}
    if result.measures:
        document["measures"] = {
            k: v if math.isfinite(v) else None for k, v in result.measures.items()
        }
    lines = [f"{name}: {value:.6g}" for name, value in result.measures.items()]
    return Answer(document, "\n".join([text, *lines]))


def _state(file: StateFile, model: Model) -> State:
    if graph := getattr(model.network, "graph", None):
        file.mention_order(graph)
    return file.on(model)
