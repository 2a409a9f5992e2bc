"""The stopping rules. `docs/model.md` says what each promises, and how often it is wrong."""

import math
from collections.abc import Callable, Iterator

from opdyn._classify.reading import Reading, one_sheet_only, read, read_proof
from opdyn._errors import InputError
from opdyn._models.simulation import Simulation
from opdyn._spec.model import Model
from opdyn._spec.point import Ending
from opdyn._spec.stop import Stop, default_horizon, meeting_time
from opdyn._spec.verdict import Verdict

Advance = Callable[[int], None]

# By what factor time must grow while a verdict holds: (if calm, otherwise).
_HOLD_ONE_SHEET = (1, 8)
_HOLD_LAYERS = (4, 16)  # young layers can look calm and still join


def run_to_stop(simulation: Simulation, stop: Stop, advance: Advance) -> tuple[Verdict, Ending]:
    """Call `advance` with ever later steps, until a rule ends the run."""
    limit = stop.limit(simulation.model)
    if stop.until == "changed":
        return _until_changed(simulation, limit, advance)

    horizon = stop.steps
    if horizon is None and not simulation.winding_holds:
        horizon = default_horizon(simulation.model)
    if stop.steps is None and simulation.proof_holds:
        last = limit if horizon is None else min(limit, horizon)
        if end := _until_sure(simulation, stop.until == "settled", last, advance):
            return end
    if horizon is not None and horizon <= limit:
        advance(horizon)
        return read_run(simulation).verdict, "horizon"
    advance(limit)
    return Verdict(), "limit"


def read_run(simulation: Simulation) -> Reading:
    return read(simulation.model, simulation.crowd, simulation.world)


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
    agents = len(simulation.start)
    deffuant = simulation.model.interaction == "deffuant"
    cost = 4000 + 2 * agents if deffuant else 25 + 40_000 // max(agents, 400)  # of a look, in steps
    step = simulation.step + cost
    while step <= last:
        yield step
        step += 2 * math.isqrt(cost * step)  # balances the looks against the overshoot


def _until_sure(
    simulation: Simulation, settle: bool, last: int, advance: Advance
) -> tuple[Verdict, Ending] | None:
    model = simulation.model
    by_sheets = model._can_wind and simulation.winding_holds
    calm_hold, hold = _HOLD_ONE_SHEET if one_sheet_only(model) else _HOLD_LAYERS
    held, since = Verdict(), 0
    for step in reading_steps(simulation, last):
        advance(step)
        reading = (
            read_run(simulation) if by_sheets else read_proof(simulation.crowd, simulation.world)
        )
        verdict = reading.verdict
        if verdict.kind == "undecided":
            continue
        if verdict != held:
            held, since = verdict, step
        # With room for two layers an unwound sheet may yet tear, so flat needs its proof.
        trusted = verdict.kind == "periodic" or (one_sheet_only(model) and verdict.groups == 1)
        lasted = step >= since * (calm_hold if reading.calm else hold)
        settled = is_settled(model, reading, step - since)
        if (reading.proven or (trusted and lasted)) and (settled or not settle):
            return verdict, "settled" if settle else "proof" if reading.proven else "winding"
    return None


def _until_changed(simulation: Simulation, limit: int, advance: Advance) -> tuple[Verdict, Ending]:
    first = read_run(simulation).verdict
    if first.kind == "undecided":
        raise InputError(
            "until: changed needs a start whose class can be read; "
            "lower initial_period, or use a larger lattice, density or threshold"
        )
    for step in reading_steps(simulation, limit):
        advance(step)
        verdict = read_run(simulation).verdict
        periods = (verdict.period_x, verdict.period_y)
        if verdict.kind != "undecided" and periods != (first.period_x, first.period_y):
            return verdict, "change"
    advance(limit)
    return read_run(simulation).verdict, "limit"
