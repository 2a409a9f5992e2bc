"""The stopping rules. `docs/model.md` says what each promises, and how often it is wrong."""

import math
from collections.abc import Iterator

import numpy as np

from opdyn._classify.reading import Reading, one_sheet_only
from opdyn._errors import InputError
from opdyn._model.model import Model
from opdyn._model.point import Ending
from opdyn._model.stop import Stop, default_horizon, meeting_time, steps_a_round
from opdyn._model.verdict import Verdict
from opdyn._rules.frozen import FrozenRule
from opdyn._simulation.simulation import Simulation

End = tuple[Verdict, Ending]

# By what factor time must grow while a verdict holds: (if calm, otherwise).
_HOLD_ONE_SHEET = (1, 8)
_HOLD_LAYERS = (4, 16)  # young layers can look calm and still join


def run_to_stop(simulation: Simulation, stop: Stop) -> End:
    check_stop(simulation, stop)
    limit = stop.limit(simulation.model)
    end: End | None
    if stop.steps is not None:
        end = _at_horizon(simulation, stop.steps)
    elif isinstance(stop.until, FrozenRule):
        end = _until_told(simulation, stop.until, limit)
    elif stop.until == "changed":
        end = _until_changed(simulation, limit)
    elif stop.tolerance is not None:
        end = _until_converged(simulation, stop.tolerance, limit)
    else:
        end = _until_known(simulation, stop.until == "settled", limit)
    if end is None:
        simulation.advance_to(limit)
    return end or (Verdict(), "limit")


def check_stop(simulation: Simulation, stop: Stop) -> None:
    if stop.until == "converged" and not simulation.can_prove:
        raise InputError(
            "until: converged needs a proof that clusters are final, and this model has none "
            "(noise, unlike agents and your own rules void it); set steps, or a stop of your own"
        )


def is_settled(model: Model, reading: Reading, held_for: int) -> bool:
    """A sheet of few agents never looks straight, but in time only its trembling is left."""
    verdict = reading.verdict
    if reading.settled or not (verdict.period_x or verdict.period_y):
        return reading.settled
    laps = math.lcm(*(p.denominator for p in (verdict.period_x, verdict.period_y) if p))
    longest_wave = laps * max(model.width, model.height)
    return held_for > longest_wave**2 + meeting_time(model)  # eight relaxation times


def reading_steps(simulation: Simulation, last: int) -> Iterator[int]:
    """The steps at which to classify. They do not depend on `last`, so raising it is safe."""
    cost = _steps_a_reading(simulation)
    step = simulation.step + cost
    while step <= last:
        yield step
        step += 2 * math.isqrt(cost * step)  # balances the readings against the overshoot


def _steps_a_reading(simulation: Simulation) -> int:
    model, agents, links = simulation.model, len(simulation.start), simulation.reader.links
    if not model._is_synchronous:
        return 4000 + 2 * agents + (0 if links is None else len(links))
    if model._space in ("complete", "network"):
        return 4 + 4000 // max(agents, 100)
    return 25 + 40_000 // max(agents, 400)


def _until_known(simulation: Simulation, settle: bool, limit: int) -> End | None:
    """A model that may never reach a sure verdict stops at a horizon instead."""
    model = simulation.model
    may_stay_wound = model._can_wind or bool(model.radius or model.acquaintances)
    is_open = simulation.reader.links is None and may_stay_wound and not simulation.is_the_papers
    horizon = default_horizon(model) if is_open or not simulation.can_prove else None
    last = limit if horizon is None else min(limit, horizon)
    if simulation.can_prove and (end := _until_sure(simulation, settle, last)):
        return end
    return _at_horizon(simulation, last) if last == horizon else None


def _at_horizon(simulation: Simulation, horizon: int) -> End:
    simulation.advance_to(horizon)
    return simulation.read().verdict, "horizon"


def _until_sure(simulation: Simulation, settle: bool, last: int) -> End | None:
    # Every variant can unwind a smooth sheet, so only the paper's model stops on its winding.
    by_sheets = simulation.model._can_wind and simulation.is_the_papers
    one_sheet = one_sheet_only(simulation.world)
    calm_hold, hold = _HOLD_ONE_SHEET if one_sheet else _HOLD_LAYERS
    held, since = Verdict(), 0
    for step in reading_steps(simulation, last):
        simulation.advance_to(step)
        reading = simulation.read() if by_sheets else simulation.read_proof()
        verdict = reading.verdict
        if verdict.kind == "undecided":
            continue
        if verdict != held:
            held, since = verdict, step
        # With room for two layers an unwound sheet may yet tear, so flat needs its proof.
        trusted = verdict.kind == "periodic" or (one_sheet and verdict.groups == 1)
        lasted = step >= since * (calm_hold if reading.calm else hold)
        settled = is_settled(simulation.model, reading, step - since)
        if (reading.proven or (trusted and lasted)) and (settled or not settle):
            return verdict, "settled" if settle else "proof" if reading.proven else "winding"
    return None


def _until_changed(simulation: Simulation, limit: int) -> End:
    first = simulation.read().verdict
    if first.kind == "undecided":
        raise InputError(
            "until: changed needs a start whose class can be read; "
            "lower initial_period, or use a larger lattice, density or threshold"
        )
    for step in reading_steps(simulation, limit):
        simulation.advance_to(step)
        verdict = simulation.read().verdict
        periods = (verdict.period_x, verdict.period_y)
        if verdict.kind != "undecided" and periods != (first.period_x, first.period_y):
            return verdict, "change"
    simulation.advance_to(limit)
    return simulation.read().verdict, "limit"


def _until_converged(simulation: Simulation, tolerance: float, limit: int) -> End | None:
    """Once true it stays true, so the first such step is found by going back and halving."""
    widest = math.floor(round(tolerance * simulation.world.scale, 4))

    def has_converged(step: int) -> bool:
        simulation.advance_to(step)
        reading = simulation.read_proof()
        return reading.proven and reading.widest <= widest

    before, go_back = -1, simulation.save()
    for after in _with_ends(reading_steps(simulation, limit), limit):
        if has_converged(after):
            break
        before, go_back = after, simulation.save()
    else:
        return None
    while after - before > 1:
        go_back()
        if has_converged(middle := (before + after) // 2):
            after = middle
        else:
            before, go_back = middle, simulation.save()
    go_back()
    simulation.advance_to(after)
    return simulation.read_proof().verdict, "converged"


def _with_ends(steps: Iterator[int], last: int) -> Iterator[int]:
    yield 0
    yield from steps
    yield last


def _until_told(simulation: Simulation, rule: FrozenRule, limit: int) -> End | None:
    """Python is slow, so it is asked after 0, 1, ... 1000, 1010, ... 10000, 10100, ... rounds."""
    model, rounds = simulation.model, 0
    while (step := rounds * steps_a_round(model)) <= limit:
        simulation.advance_to(step)
        answer = rule(model, simulation.state(), step)
        if not isinstance(answer, bool | np.bool_):
            raise rule.fault(f"returned {answer!r:.40}; return True or False")
        if answer:
            return simulation.read().verdict, "rule"
        rounds += 10 ** max(0, len(str(rounds)) - 3)
    return None
