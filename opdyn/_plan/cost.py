"""What a run should cost, before any has been timed. Good to a factor of about three."""

from opdyn._spec.model import Model
from opdyn._spec.point import Point
from opdyn._spec.stop import default_horizon, meeting_time

_SECONDS_PER_RUN = 5e-4
_SECONDS_PER_AGENT_STEP = 3.5e-9
_SECONDS_PER_SAMPLE = 1e-4


def expected_seconds(point: Point) -> float:
    model = point.model
    samples = len(point.record.steps) * len(point.record.observables) if point.record else 0
    overhead = (_SECONDS_PER_RUN + samples * _SECONDS_PER_SAMPLE) * max(1, model.n_agents / 2000)
    return overhead + expected_steps(point) * _agents_per_step(model) * _SECONDS_PER_AGENT_STEP


def expected_bytes(point: Point) -> int:
    """In memory. On the disk it is about a third of that."""
    model = point.model
    samples = len(point.record.steps) * len(point.record.observables) if point.record else 0
    links = model.acquaintances.degree if model.acquaintances else 0
    return 100 + model.n_agents * (16 + 16 * model._has_traits + 4 * links) + 8 * samples


def expected_steps(point: Point) -> float:
    model, limit = point.model, point.stop.limit(point.model)
    if point.stop.until in (None, "changed"):
        return limit
    if model.interaction == "deffuant":
        return min(limit, model.n_agents * meeting_time(model))
    short, long = sorted((model.width, model.height))
    steps = short * min(2 * short, 0.6 * long) + 0.006 * long**2 + 0.15 * meeting_time(model)
    if model._has_variants:
        steps = default_horizon(model)
    elif point.stop.until == "settled" or not model._can_wind or model._typical_threshold < 1 / 3:
        steps += 0.25 * long**2 * (1 if model.lattice == "torus" else 2)
    return min(limit, steps)


def _agents_per_step(model: Model) -> float:
    """The work of a step, in units of one agent in the paper's model."""
    if model.interaction == "deffuant":
        return 3
    if model._has_variants:
        sites = min(model.sites, 1 + 2 * model.radius * (model.radius + 1))
        return 3000 + model.n_agents * (
            3 + 4 * sites * model.density + 30 * bool(model.acquaintances)
        )
    return 30 + model.n_agents
