"""Close-ups: a few stored runs simulated again, for the figures that show single states.

Each function in `CLOSE_UPS` takes a `StoredSweep` and returns a Dataset, which a figure then draws.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from opdyn._analysis.intervals import kaplan_meier, median_lifetime
from opdyn._analysis.states import final_state, model_of
from opdyn._files.settings import settings_from
from opdyn._measures.built_in import three_groups as has_three_groups
from opdyn._model.fields import Spec, Whole
from opdyn._model.model import Model, Seed
from opdyn._model.point import Point, Stop
from opdyn._model.state import State
from opdyn._paper.claims import Claim, matches
from opdyn._paper.formulas import circular_fit, circular_mean, three_group_spells
from opdyn._paper.panels import Panel, class_share, to_dataset
from opdyn._simulation.run import run_point
from opdyn._simulation.simulation import Simulation, frames

_SNAPSHOTS = 4  # after the start
_PAST_THE_PROOF = 4  # times the stopping step, by which the sheet is level to the eye

_TRIES = 5  # stored runs of a class, to find one that stays in it
_PERIODIC_ENDS = 5

_SAMPLES, _STEPS_APART = 1000, 100
_NEIGHBOURS = 40  # their mean says where the band is; its own noise adds about 1% to sigma
_MOST_RUNS = 30
_MOST_SHOWN = 5000

_SIGHTINGS = 4  # by the last of them, the three groups are fully formed
_LAST_STEP_SEARCHED = 1_000_000


class RareRun(Spec):
    """A run of a rare class that a larger sweep found, as config/examples/rare.yaml lists it."""

    label: str
    model: Model
    seed: Seed
    replicate: Whole


class _RareRunsFile(Spec):
    """The keys of a file that lists runs with rare classes."""

    examples: list[RareRun]


def read_rare_runs(path: Path) -> list[RareRun]:
    """Read a file of the runs that figures replay when their own runs lack a class."""
    with settings_from(path) as fields:
        return _RareRunsFile(**fields).examples


class Candidate(NamedTuple):
    """A run that a panel could show."""

    point: Point
    replicate: int
    name: str
    borrowed: bool | None = None  # it comes from a larger sweep


@dataclass(frozen=True)
class StoredSweep:
    """A finished sweep, with all else that a close-up of it needs."""

    name: str
    runs: xr.Dataset
    shared: Point  # the seed and the stop that all its points have
    claims: list[Claim]
    rare_runs: list[RareRun]
    threads: int

    def point_of(self, runs: xr.Dataset) -> Point:
        """Return the point that made `runs`, a slice of this sweep, but without its record."""
        return replace(self.shared, model=model_of(runs), record=None)

    def rare_candidates(self, point: Point, label: str) -> list[Candidate]:
        """List the `rare_runs` with this label and the point's model, each with its own seed."""
        return [
            Candidate(
                replace(point, seed=rare.seed),
                rare.replicate,
                f"seed {rare.seed}, replicate {rare.replicate}",
                borrowed=True,
            )
            for rare in self.rare_runs
            if (rare.label, rare.model) == (label, point.model)
        ]


def snapshots(sweep: StoredSweep) -> xr.Dataset:
    """Follow one run of each of the first two cases through time, for Figure 2.

    The run is the first whose final opinions span under 0.5, so that the circle's wrap does not
    cut them in two, or else replicate 0. It goes on to about four times its stopping step.
    """
    panels = []
    for case, row in zip(range(sweep.runs.sizes["case"]), "ab", strict=False):
        runs = sweep.runs.isel(case=case)
        spans = runs["opinion"].max("agent") - runs["opinion"].min("agent")
        shown = int((spans < 0.5).values.argmax())
        point, last = sweep.point_of(runs), _PAST_THE_PROOF * runs["steps"].values[shown]
        steps = [0, *(int(float(f"{step:.0e}")) for step in np.geomspace(50, last, _SNAPSHOTS))]
        share, run = class_share(runs, runs["kind"].values == "flat"), runs["run"].values[shown]
        panels += [
            Panel(point.model, state, "flat", share, run, step, row=row)
            for step, state in frames(point, shown, steps)
        ]
    return to_dataset(panels)


def ends(sweep: StoredSweep) -> xr.Dataset:
    """Show the first initial condition, its flat end and its commonest windings, for Figure 3."""
    runs = sweep.runs.isel(initial_draw=0)
    point, period = sweep.point_of(runs), runs["period_x"].values
    every_run = class_share(runs, runs["steps"].notnull().values)
    panels = [
        Panel(point.model, Simulation(point, 0).state(), "initial condition", every_run),
        _settled_example(sweep, runs, "flat 1", runs["label"].values == "flat 1"),
    ]
    seen, counts = np.unique(period[runs["kind"].values == "periodic"], return_counts=True)
    commonest = dict.fromkeys([*seen[np.argsort(-counts, kind="stable")], 1, -1, 2, -2, 3])
    for winding in sorted(list(commonest)[:_PERIODIC_ENDS], key=lambda q: (abs(q), q)):
        panel = _settled_example(sweep, runs, f"period {abs(winding):g}", period == winding)
        panels.append(replace(panel, label=f"period {winding:+g}".replace("-", "\u2212")))
    return to_dataset(panels)


def examples(sweep: StoredSweep) -> xr.Dataset:
    """Show a settled run of each class whose share the paper gives, for Figures 4 and 6."""
    panels = []
    for claim in sweep.claims:
        if claim.equals is None or claim.measure.of != sweep.name:
            continue
        ((parameter, wanted),) = claim.measure.at.items()
        for k in np.flatnonzero(matches(sweep.runs[parameter].values, wanted)):
            runs, label = sweep.runs.isel({parameter: k}), claim.measure.share or ""
            panel = _settled_example(sweep, runs, label, runs["label"].values == label)
            row, share = claim.figure[-1], claim.equals / 100
            panels.append(replace(panel, row=row, paper=claim.published, paper_share=share))
    return to_dataset(panels)


def _settled_example(
    sweep: StoredSweep, runs: xr.Dataset, label: str, is_member: np.ndarray
) -> Panel:
    """Run examples of a class again until settled, and make a panel of the first to keep `label`.

    The first `_TRIES` runs that `is_member` marks are tried, and then rare runs. If none keeps the
    label, the panel has no state.
    """
    point, share = sweep.point_of(runs), class_share(runs, is_member)
    stored = [Candidate(point, int(k), runs["run"].values[k]) for k in np.flatnonzero(is_member)]
    for run in stored[:_TRIES] + sweep.rare_candidates(point, label):
        end = run_point(replace(run.point, stop=Stop(until="settled")), run.replicate)
        if end.verdict.label == label:
            return Panel(point.model, end.state, label, share, run.name, end.steps, run.borrowed)
    return Panel(point.model, None, label, share)


class _SiteSamples(NamedTuple):
    """The opinions met at the middle site of a band, less the band's slope."""

    with_drift: np.ndarray
    without_drift: np.ndarray  # each less the mean of the agents around it at that step


def bands(sweep: StoredSweep) -> xr.Dataset:
    """Continue each run that has kept its period, and sample one site's opinions, for Figure 8a-g.

    Only the first `_MOST_RUNS` replicates are used. `sigma` is fitted as the paper does it, and
    `sigma_still` without the band's drift. `shown` and `shown_still` hold the samples of each
    case's first such run, about their centre.
    """
    runs = sweep.runs.isel(replicate=slice(_MOST_RUNS))
    kept = (runs["period_x"] == runs["initial_period"].astype(float)).transpose("case", ...).values
    sigma = np.full((2, *kept.shape), np.nan)
    shown = np.full((2, len(kept), _MOST_SHOWN), np.nan)
    places = np.argwhere(kept).tolist()
    for (case, replicate), samples in zip(places, _sample_runs(sweep, runs, places), strict=True):
        for k, opinions in enumerate(samples):
            centre, sigma[k, case, replicate] = circular_fit(opinions)
            if replicate == kept[case].argmax():
                offsets = (opinions[:_MOST_SHOWN] - centre + 0.5) % 1 - 0.5
                shown[k, case, : len(offsets)] = offsets
    first = runs[["x", "y", "opinion"]].isel(replicate=xr.DataArray(kept.argmax(1), dims="case"))
    return runs[["label", "steps", "run"]].assign(
        {
            "sigma": (("case", "replicate"), sigma[0]),
            "sigma_still": (("case", "replicate"), sigma[1]),
            "shown": (("case", "sample"), shown[0]),
            "shown_still": (("case", "sample"), shown[1]),
            **{name: (("case", "agent"), first[name].values) for name in first},
        }
    )


def _sample_runs(
    sweep: StoredSweep, runs: xr.Dataset, places: list[list[int]]
) -> list[_SiteSamples]:
    """Sample the run at each [case, replicate], going on from its final state with another seed."""
    runs, simulations, periods = runs.compute(), [], []
    for case, replicate in places:
        run = runs.isel(case=case, replicate=replicate)
        # Another seed, or the walk would repeat its first steps.
        point = replace(sweep.point_of(run), seed=sweep.shared.seed + 1, initial=final_state(run))
        simulations.append(Simulation(point, replicate))
        periods.append(float(run["period_x"]))
    with ThreadPoolExecutor(sweep.threads) as pool:  # compiled steps release the GIL
        return list(pool.map(_sample_middle_site, simulations, periods))


def _sample_middle_site(simulation: Simulation, period: float) -> _SiteSamples:
    """Advance a band in place, and collect the opinions at its middle site at regular steps.

    It looks `_SAMPLES` times, `_STEPS_APART` steps apart. `period` gives the slope to subtract.
    """
    width, agents = simulation.model.width, simulation.agents
    # All samples are copied first, since arithmetic between steps would keep other threads waiting.
    x, ticks = np.empty((2, _SAMPLES, len(agents.x)), np.int32)
    for k in range(_SAMPLES):
        simulation.advance_to((k + 1) * _STEPS_APART)
        x[k], ticks[k] = agents.x, agents.ticks
    away = x - width // 2
    here = away == 0
    level = ticks / simulation.model.parts.opinions.scale - period * away / width
    distance = np.where(here, width, abs(away)).astype(np.min_scalar_type(width))  # sorts faster
    around = np.argsort(distance, kind="stable")[:, :_NEIGHBOURS]
    centres = circular_mean(np.take_along_axis(level, around, axis=1))
    return _SiteSamples(level[here], level[here] - centres.repeat(here.sum(axis=1)))


def three_groups(sweep: StoredSweep) -> xr.Dataset:
    """Show the transient three groups at the smallest convergence, for Figure 8h.

    The run is the stored one in which they last longest, or else a rare one. If any stored run has
    them, the panel also has their median lifetime in steps.
    """
    runs = sweep.runs.isel(convergence=0)
    point, spells = sweep.point_of(runs), three_group_spells(runs)
    seen = spells["seen"].values
    panel = Panel(point.model, None, "three groups", class_share(runs, seen))
    candidates = sweep.rare_candidates(point, panel.label)
    if seen.any():
        longest = int(np.nanargmax(spells["lifetime"].values))
        candidates.insert(0, Candidate(point, longest, runs["run"].values[longest]))
        lasted = (spells["last"] - spells["first"]).values[seen]
        broke = runs["stopped_by"].values[seen] != "limit"
        times = np.unique(lasted)
        median = float(median_lifetime(times, kaplan_meier(lasted, broke, times).mean))
        panel = replace(panel, median_lifetime=median, outlast_the_limit=int((~broke).sum()))
    steps = runs["step"].values[runs["step"].values <= _LAST_STEP_SEARCHED].tolist()
    for run in candidates:
        if sightings := _sightings_of_three_groups(run, steps):
            step, state = sightings[-1]
            panel = replace(panel, state=state, run=run.name, step=step, borrowed=run.borrowed)
            break
    return to_dataset([panel])


def _sightings_of_three_groups(run: Candidate, steps: list[int]) -> list[tuple[int, State]]:
    """Repeat a run, and list the step and state of its first `_SIGHTINGS` with three groups.

    It is looked at only at `steps`.
    """
    simulation, sightings = Simulation(run.point, run.replicate), []
    for step in steps:
        simulation.advance_to(step)
        if has_three_groups(run.point.model, state := simulation.state()):
            sightings.append((step, state))
        if len(sightings) == _SIGHTINGS:
            break
    return sightings


CLOSE_UPS: dict[str, Callable[[StoredSweep], xr.Dataset]] = {
    make.__name__: make for make in (snapshots, ends, examples, bands, three_groups)
}
