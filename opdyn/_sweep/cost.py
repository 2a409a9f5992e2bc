"""What a run should cost, before any has been timed. Good to a factor of about three.

The guesses order the work, cut the first batches, and size the workflow's jobs. No result depends
on them. Nothing here may import Numba, since Snakemake reads this module at every start.
"""

import bisect

from opdyn._engine.costs import likely_plan
from opdyn._model.model import Model
from opdyn._model.point import Point

_SECONDS_PER_RUN = 5e-4
_SECONDS_PER_SAMPLE = 1e-4


def expected_seconds(point: Point) -> float:
    """Guess the time of one run at a point, on one core."""
    model = point.model
    overhead = _SECONDS_PER_RUN + _samples(point) * _SECONDS_PER_SAMPLE
    stepping = expected_steps(point) * likely_plan(model).seconds_a_step
    return overhead * max(1, model.n_agents / 2000) + stepping


def expected_bytes(point: Point, with_state: bool = True) -> int:
    """Guess the memory that one run's result takes. On the disk it is about a third of that."""
    model = point.model
    parts = model.parts
    links = model.acquaintances.degree if model.acquaintances else 0
    links += round(parts.space.mean_neighbours) * parts.rewires
    has_own_values = parts.population.is_mixed or bool(parts.written & {"threshold", "convergence"})
    numbers = 1 + (parts.opinions.dimensions or 1) + 2 * has_own_values + len(model.traits)
    an_agent = 8 * numbers + 4 * links
    return 100 + with_state * model.n_agents * an_agent + 8 * _recorded_values(point)


def expected_steps(point: Point) -> float:
    """Guess the number of steps after which a run at this point stops."""
    model, parts = point.model, point.model.parts
    until, limit = point.stop.goal(model), point.stop.limit(model)
    if parts.update and not isinstance(until, int):  # voters who all meet agree in about N rounds
        return min(limit, parts.steps_per_round * model.n_agents / parts.space.meeting_rate)
    if until not in ("decided", "settled", "converged"):
        return limit
    if likely_plan(model).is_the_papers:
        return min(limit, _steps_of_the_papers_model(model, must_settle=until != "decided"))
    if parts.space.has_walkers or not parts.can_prove():
        return min(limit, parts.horizon)
    return min(limit, parts.steps_per_round * _rounds_to_form_clusters(model))


def _recorded_values(point: Point) -> int:
    """Return the number of values that one run records along the way."""
    return len(point.record.steps) * len(point.record.observables) if point.record else 0


def _samples(point: Point) -> int:
    """Guess how often one run takes a measure along the way, to record or to average it."""
    count = 0
    if record := point.record:
        reached = bisect.bisect_right(record.steps, point.stop.limit(point.model))
        count += reached * len(record.observables)
    if average := point.average:
        steps = average.sampled_steps(point.model, int(expected_steps(point)))
        count += len(steps) * len(average.observables)
    return count


def _steps_of_the_papers_model(model: Model, must_settle: bool) -> float:
    """Guess when a run of the paper's model stops.

    First the vortices in the field of opinions annihilate. Unless the winding then decides the
    class, the opinions must also relax along the longer side of the lattice.
    """
    parts, (short, long) = model.parts, sorted((model.width, model.height))
    steps = short * min(2 * short, 0.6 * long) + 0.006 * long**2 + 0.15 * parts.meeting_time
    if must_settle or not parts.can_wind or parts.threshold < 1 / 3:
        steps += 0.25 * long**2 * (1 if parts.space.grid.torus else 2)
    return steps


def _rounds_to_form_clusters(model: Model) -> float:
    """Guess the rounds that agents who do not walk need to form their final clusters."""
    parts = model.parts
    if parts.is_deffuant:
        return parts.meeting_time
    return parts.meeting_time * (0.2 if parts.space.meets_everyone else 2)
