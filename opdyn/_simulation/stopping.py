"""The stopping rules, and the audit of how often they stop too soon.

`docs/model.md` says what each rule promises.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._measures.classifier import Classification, fits_one_sheet_only
from opdyn._model.model import Model
from opdyn._model.point import Point, Stop
from opdyn._model.rules import EXACT_GOALS
from opdyn._model.verdict import UNDECIDED, Ending, Verdict
from opdyn._rules.frozen import FrozenRule
from opdyn._simulation.simulation import Simulation

AUDIT_FACTOR = 10

# By what factor time must grow while a verdict holds: (if calm, otherwise).
_HOLD_ONE_SHEET = (1, 8)
_HOLD_LAYERS = (4, 16)  # young layers can look calm and still join

_EARLY_ROUNDS = 1000  # in which `until: changed` reads the winding after every round

_DRIFT_INTERVALS = 16
_ONE_WAY = 0.85  # net change over path length, which a random walk hardly ever reaches
_STEADY = 0.25  # median move over mean move, which a few jumps do not reach
_AT_REST = 0.002  # of opinion: a drift that has less than this still to go is over


class End(NamedTuple):
    """How a run ended."""

    verdict: Verdict
    ending: Ending


def run_to_stop(simulation: Simulation, stop: Stop) -> End:
    """Advance a simulation to the step at which `stop` ends it, or else to its limit."""
    check_stop(simulation, stop)
    goal, limit = stop.goal(simulation.model), stop.limit(simulation.model)
    if isinstance(goal, int):
        end = _after_fixed_length(simulation, goal, limit)
    elif isinstance(goal, FrozenRule):
        end = _until_rule_says(simulation, goal, limit)
    elif goal in EXACT_GOALS:
        end = _until_all_agree(simulation, limit)
    elif goal == "changed":
        end = _until_changed(simulation, limit)
    elif goal == "converged":
        end = _until_converged(simulation, stop.tolerance or 0, limit)
    else:
        end = _until_known(simulation, goal == "settled", limit)
    if end is None:
        simulation.advance_to(limit)
    return end or End(Verdict(), "limit")


def check_stop(simulation: Simulation, stop: Stop) -> None:
    """Refuse `until: converged` for a run that no proof can end."""
    if stop.until == "converged" and not simulation.can_prove:
        raise InputError(
            "until: converged needs a proof that clusters are final, and this model has none "
            "(noise, unlike agents and your own rules void it); set steps, or a stop of your own"
        )


def _after_fixed_length(simulation: Simulation, length: int, limit: int) -> End | None:
    """Take `length` steps, and classify the state as it stands. Return None if that is too long."""
    if length > limit:
        return None
    simulation.advance_to(length)
    return End(simulation.classify().verdict, "horizon")


def _until_all_agree(simulation: Simulation, limit: int) -> End | None:
    """Run until the compiled loop finds its goal, `consensus` or `frozen`, or else return None."""
    simulation.compile()  # which looks at the start, even if the limit is 0
    simulation.advance_to(limit)
    return _at_rest(simulation) if simulation.has_ended else None


def _at_rest(simulation: Simulation) -> End:
    """End a run that is at rest: by `consensus` if all opinions are equal, or else `frozen`."""
    opinions = simulation.opinions()
    return End(
        simulation.classify().verdict, "frozen" if (opinions != opinions[0]).any() else "consensus"
    )


def _until_known(simulation: Simulation, settle: bool, limit: int) -> End | None:
    """Run until the class is sure, or if it may never be, to a horizon at which nothing drifts.

    With `settle`, a sure class must be settled too. Return None if neither comes by step `limit`.
    """
    if simulation.can_prove and not _may_stay_wound(simulation):
        end = _until_sure(simulation, settle, limit)
        if end or not simulation.prove().final:  # final but unproven: leaders hold a group apart
            return end
    for horizon in _horizons(simulation.model):
        if horizon <= simulation.step:
            continue
        moments = _watch_moments(simulation, horizon)
        if simulation.can_prove and (end := _until_sure(simulation, settle, min(horizon, limit))):
            return end
        if horizon > limit:
            break
        simulation.advance_to(horizon)
        if not _is_drifting(simulation, np.array(moments)):
            return End(simulation.classify().verdict, "horizon")
    return None


def _may_stay_wound(simulation: Simulation) -> bool:
    """Tell whether a run may keep a sheet, on which only the paper's model is trusted to stop."""
    model = simulation.model
    can_hold_a_sheet = model.parts.can_wind or bool(model.radius or model.acquaintances)
    return can_hold_a_sheet and not model.parts.space.stays_put and not simulation.is_the_papers


def _horizons(model: Model) -> Iterator[int]:
    """Yield the steps at which a run at rest may end. They double, and include the default limit.

    They do not depend on `max_steps`, so raising that changes no run that had ended.
    """
    horizon, limit = model.parts.horizon, model.parts.limit
    while True:
        yield horizon
        horizon = limit if horizon < limit < 3 * horizon else 2 * horizon


def _watch_moments(simulation: Simulation, horizon: int) -> list[np.ndarray]:
    """Set observers that sample the opinions' moments, and return the list that they will fill.

    The samples run from half of `horizon`, or from now if that is later, to `horizon`.
    """
    moments: list[np.ndarray] = []
    steps = _evenly_spaced(max(horizon // 2, simulation.step), horizon)
    simulation.watch(steps, lambda: moments.append(_moments(simulation)))
    return moments


def _is_drifting(simulation: Simulation, moments: np.ndarray) -> bool:
    """Tell whether some moment of the opinions, sampled up to now, is still on its way somewhere.

    It is if it has kept its direction, has far to go at the rate at which it is slowing down, and
    then does keep its direction. That last test looks ahead, so as not to be misled by a slow
    fluctuation, and leaves the simulation where it was.
    """
    now = simulation.step
    early, late = abs(np.diff(moments[:: _DRIFT_INTERVALS // 2], axis=0))
    # Each further quarter of the run goes late / early as far as the last: a geometric series.
    most_quarters = 4 * simulation.model.parts.limit / now
    distance_left = late * late / np.maximum(early - late, late / most_quarters + 1e-30)
    direction = _steady_direction(moments) * (distance_left > _AT_REST)
    if not direction.any():
        return False
    go_back, ahead = simulation.save(), []
    for step in _evenly_spaced(now, now + now // 2):
        simulation.advance_to(step)
        ahead.append(_moments(simulation))
    go_back()
    return bool((direction * _steady_direction(np.array(ahead)) > 0).any())


def _steady_direction(samples: np.ndarray) -> np.ndarray:
    """Return for each column 1 if it rises steadily, -1 if it falls steadily, and else 0.

    Steadily means that the net change is at least `_ONE_WAY` of the path's length, and the median
    move at least `_STEADY` of the mean move.
    """
    direction = np.sign(samples[-1] - samples[0])
    moves = np.diff(samples, axis=0) * direction
    is_one_way = moves.sum(axis=0) >= _ONE_WAY * abs(moves).sum(axis=0)
    return direction * (is_one_way & (np.median(moves, axis=0) >= _STEADY * moves.mean(axis=0)))


def _moments(simulation: Simulation) -> np.ndarray:
    """Return the moments of the present opinions, such as their mean and their spread."""
    return simulation.model.parts.opinions.moments(simulation.opinions())


def _evenly_spaced(first: int, last: int) -> list[int]:
    """Return the steps at which to sample a stretch of a run for drift, both ends included."""
    return [first + (last - first) * k // _DRIFT_INTERVALS for k in range(_DRIFT_INTERVALS + 1)]


def _until_sure(simulation: Simulation, settle: bool, last: int) -> End | None:
    """Run until a proof holds or a winding has lasted, and with `settle` until it is settled too.

    Return None after the last look up to step `last`, or once it is clear that no proof will come.
    """
    # Every variant can unwind a smooth sheet, so only the paper's model stops on its winding.
    by_sheets = simulation.model.parts.can_wind and simulation.is_the_papers
    one_sheet = fits_one_sheet_only(simulation.params)
    calm_hold, hold = _HOLD_ONE_SHEET if one_sheet else _HOLD_LAYERS
    held, since = Verdict(), 0
    for step in _steps_to_look_at(simulation, last):
        simulation.advance_to(step)
        found = simulation.classify() if by_sheets else simulation.prove()
        verdict = found.verdict
        if found.final and not found.proven:
            break
        if verdict.kind == UNDECIDED:
            continue
        if verdict != held:
            held, since = verdict, step
        # With room for two layers an unwound sheet may yet tear, so flat needs its proof.
        trusted = verdict.kind == "periodic" or (one_sheet and verdict.groups == 1)
        lasted = step >= since * (calm_hold if found.calm else hold)
        settled = is_settled(simulation.model, found, step - since)
        if (found.proven or (trusted and lasted)) and (settled or not settle):
            return End(verdict, "settled" if settle else "proof" if found.proven else "winding")
    return None


def is_settled(model: Model, found: Classification, held_for: int) -> bool:
    """Tell whether groups have converged, or a sheet is as straight as it will get.

    A sheet of few agents never looks straight, so it also counts once its verdict has been
    `held_for` more steps than its longest wave squared, plus the meeting time.
    """
    verdict = found.verdict
    if found.settled or not (verdict.period_x or verdict.period_y):
        return found.settled
    laps = math.lcm(*(p.denominator for p in (verdict.period_x, verdict.period_y) if p))
    longest_wave = laps * max(model.parts.space.grid[:2])
    return held_for > longest_wave**2 + model.parts.meeting_time  # eight relaxation times


def _steps_to_look_at(simulation: Simulation, last: int) -> Iterator[int]:
    """Yield the steps at which to classify, ever further apart, from after now up to `last`.

    `last` only ends the series, so raising it moves no step.
    """
    cost = _steps_a_look(simulation)
    step = simulation.step + cost
    while step <= last:
        yield step
        step += 2 * math.isqrt(cost * step)  # balances the looks against the overshoot


def _steps_a_look(simulation: Simulation) -> int:
    """Return the number of steps that take about as long as classifying a state once."""
    parts, n_agents = simulation.model.parts, simulation.model.n_agents
    graph_links = simulation.graph.links if simulation.graph else None
    links = simulation.classifier.links if parts.is_fixed_point else graph_links
    if not parts.schedule.is_synchronous:
        return 4000 + 2 * n_agents + (0 if links is None else len(links))
    if not parts.space.has_walkers:
        return 4 + 4000 // max(n_agents, 100)
    return 25 + 40_000 // max(n_agents, 400)


def _until_changed(simulation: Simulation, limit: int) -> End:
    """Run to the step at which another winding than the start's is first read, or to `limit`.

    A start whose class cannot be read is refused.
    """
    first = simulation.classify().verdict
    if first.kind == UNDECIDED:
        raise InputError(
            "until: changed needs a start whose class can be read; "
            "lower initial_period, or use a larger lattice, density or threshold"
        )

    def has_changed(verdict: Verdict) -> bool:
        periods = (verdict.period_x, verdict.period_y)
        return verdict.kind != UNDECIDED and periods != (first.period_x, first.period_y)

    def is_changed_at(step: int) -> bool:
        simulation.advance_to(step)
        return has_changed(simulation.classify().verdict)

    # A frail sheet breaks early, and may mend again between two looks, so early looks are close.
    a_round = simulation.model.parts.steps_per_round
    early = range(a_round, min(limit, _EARLY_ROUNDS * a_round), a_round)
    later = [step for step in _steps_to_look_at(simulation, limit) if step >= early.stop]
    to_last_intact = simulation.save()
    for step in itertools.chain(early, later, [limit]):
        simulation.advance_to(step)
        verdict = simulation.classify().verdict
        if has_changed(verdict):
            break
        if verdict.kind != UNDECIDED:
            to_last_intact = simulation.save()
    else:
        return End(verdict, "limit")
    # A breaking sheet can be read at one step and not at the next, so every round is looked at.
    to_last_intact()
    before, go_back = simulation.step, to_last_intact
    while not is_changed_at(after := min(before + a_round, step)):
        before, go_back = after, simulation.save() if a_round > 1 else go_back
    if after - before > 1:
        _bisect(simulation, is_changed_at, before, after, go_back)
    return End(simulation.classify().verdict, "change")


def _until_converged(simulation: Simulation, tolerance: float, limit: int) -> End | None:
    """Run to the very first step at which the groups are final, and no wider than `tolerance`.

    `tolerance` is in units of opinion. Return None if that has not happened by step `limit`.
    """
    widest = math.floor(round(tolerance * simulation.params.scale, 4))

    def has_converged() -> bool:
        found = simulation.prove()
        return found.final and found.widest <= widest

    has_ended = _run_to_first_step(simulation, has_converged, limit)
    return End(simulation.classify().verdict, "converged") if has_ended else None


def _run_to_first_step(simulation: Simulation, holds: Callable[[], bool], limit: int) -> bool:
    """Run to the very first step at which a lasting condition holds, and say if there is one.

    Without one up to step `limit`, the simulation is left there.
    """

    def holds_at(step: int) -> bool:
        simulation.advance_to(step)
        return holds()

    before, go_back = -1, simulation.save()
    for after in itertools.chain([0], _steps_to_look_at(simulation, limit), [limit]):
        if holds_at(after):
            _bisect(simulation, holds_at, before, after, go_back)
            return True
        before, go_back = after, simulation.save()
    return False


def _bisect(
    simulation: Simulation,
    holds_at: Callable[[int], bool],
    before: int,
    after: int,
    go_back: Callable[[], None],
) -> None:
    """Leave the simulation at the first step at which a lasting condition holds.

    It fails at step `before`, to which `go_back` returns, and holds at step `after`.
    """
    while after - before > 1:
        go_back()
        if holds_at(middle := (before + after) // 2):
            after = middle
        else:
            before, go_back = middle, simulation.save()
    go_back()
    simulation.advance_to(after)


def _until_rule_says(simulation: Simulation, rule: FrozenRule, limit: int) -> End | None:
    """Run until a stop rule returns True, or return None if it has not by step `limit`.

    Python is slow, so it is asked after 0, 1, ... 1000, 1010, ... 10000, 10100, ... rounds. For a
    lasting stop the very step is found. The built-in stops say that a run is at rest.
    """
    model = simulation.model

    def says_stop() -> bool:
        answer = rule(model, simulation.state(), simulation.step)
        if not isinstance(answer, bool | np.bool_):
            raise rule.fault(f"returned {answer!r:.40}; return True or False")
        return bool(answer)

    def run_by_rounds() -> bool:
        rounds = 0
        while (step := rounds * model.parts.steps_per_round) <= limit:
            simulation.advance_to(step)
            if says_stop():
                return True
            rounds += 10 ** max(0, len(str(rounds)) - 3)
        return False

    is_lasting = rule.options.lasting
    if not (_run_to_first_step(simulation, says_stop, limit) if is_lasting else run_by_rounds()):
        return None
    return End(simulation.classify().verdict, "rule") if rule.digest else _at_rest(simulation)


class Audited(NamedTuple):
    """A run's verdict at its stop, and the one that it had much later."""

    verdict: Verdict
    ending: Ending
    step: int
    later: Verdict
    settled: bool


def audit_run(point: Point, replicate: int) -> Audited:
    """Run one replicate to its stop and beyond, and return its verdicts then and later.

    It goes on to ten times its stopping step, and then until it is settled or has taken ten times
    its limit. A run that ended by `limit` or `horizon` does not go on, and keeps its verdict.
    """
    simulation = Simulation(point, replicate)
    verdict, ending = run_to_stop(simulation, point.stop)
    stopped = simulation.step
    if ending in ("limit", "horizon"):
        return Audited(verdict, ending, stopped, verdict, False)
    simulation.advance_to(AUDIT_FACTOR * stopped)
    later = _steps_to_look_at(simulation, AUDIT_FACTOR * point.stop.limit(point.model))
    for step in itertools.chain([simulation.step], later):
        simulation.advance_to(step)
        found = simulation.classify()
        if settled := is_settled(point.model, found, step - stopped):
            break
    return Audited(verdict, ending, stopped, found.verdict, settled)
