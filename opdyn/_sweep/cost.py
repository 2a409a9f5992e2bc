"""What a run should cost, before any has been timed. Good to a factor of about three."""

from opdyn._model.model import Model
from opdyn._model.point import Point
from opdyn._model.stop import default_horizon, meeting_time, steps_a_round
from opdyn._parts.outline import likely_outline

_SECONDS_PER_RUN = 5e-4
_SECONDS_PER_SAMPLE = 1e-4


def expected_seconds(point: Point) -> float:
    model = point.model
    samples = len(point.record.steps) * len(point.record.observables) if point.record else 0
    overhead = (_SECONDS_PER_RUN + samples * _SECONDS_PER_SAMPLE) * max(1, model.n_agents / 2000)
    return overhead + expected_steps(point) * likely_outline(model).seconds_a_step


def expected_bytes(point: Point, with_state: bool = True) -> int:
    """In memory. On the disk it is about a third of that."""
    model = point.model
    samples = len(point.record.steps) * len(point.record.observables) if point.record else 0
    links = model.acquaintances.degree if model.acquaintances else 0
    an_agent = 16 + 16 * model._has_unlike_agents + 8 * len(model.traits) + 4 * links
    return 100 + with_state * model.n_agents * an_agent + 8 * samples


def expected_steps(point: Point) -> float:
    model, until, limit = point.model, point.stop.until, point.stop.limit(point.model)
    if until not in ("decided", "settled", "converged"):
        return limit
    if likely_outline(model).is_the_papers:
        return min(limit, _steps_on_a_sheet(model, to_the_end=until != "decided"))
    has_no_proof = model._compiled_rules or model.noise or model._has_unlike_agents
    if model._has_walkers or has_no_proof:
        return min(limit, default_horizon(model))
    return min(limit, steps_a_round(model) * _rounds_to_clusters(model))


def _steps_on_a_sheet(model: Model, to_the_end: bool) -> float:
    """Its vortices meet. Unless the winding decides the class, it must then relax as well."""
    short, long = sorted((model.width, model.height))
    steps = short * min(2 * short, 0.6 * long) + 0.006 * long**2 + 0.15 * meeting_time(model)
    if to_the_end or not model._can_wind or model._typical_threshold < 1 / 3:
        steps += 0.25 * long**2 * (1 if model.lattice == "torus" else 2)
    return steps


def _rounds_to_clusters(model: Model) -> float:
    """Among agents who stay put."""
    if model._is_deffuant:
        return meeting_time(model)
    return meeting_time(model) * (0.2 if model._space == "complete" else 2)
