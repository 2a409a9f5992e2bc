"""Opinions at one site of a band, sampled as in Figure 8a-g."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import xarray as xr

from opdyn._assemble.states import final_state
from opdyn._paper.closeups.source import Source
from opdyn._paper.statistics.bands import circular_fit
from opdyn._simulation.simulation import Simulation

_SAMPLES, _APART = 1000, 100
_NEIGHBOURS = 40  # their mean says where the band is; its own noise adds about 1% to sigma
_MOST_RUNS = 30
_MOST_SHOWN = 5000

_Samples = tuple[np.ndarray, np.ndarray]


def bands(source: Source) -> xr.Dataset:
    """Each stored run that has kept its period goes on from its final state.

    `sigma` is fitted as the paper does it, and `sigma_still` without the band's drift.
    `shown` holds the samples of the first such run, about their centre.
    """
    runs = source.runs.isel(replicate=slice(_MOST_RUNS))
    kept = (runs["period_x"] == runs["initial_period"].astype(float)).transpose("case", ...).values
    sigma = np.full((2, *kept.shape), np.nan)
    shown = np.full((2, len(kept), _MOST_SHOWN), np.nan)
    places = np.argwhere(kept).tolist()
    for (case, replicate), samples in zip(places, _samples(source, runs, places), strict=True):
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


def _samples(source: Source, runs: xr.Dataset, places: list[list[int]]) -> list[_Samples]:
    """Threads will do, since compiled steps release the GIL."""
    runs, simulations, periods = runs.compute(), [], []
    for case, replicate in places:
        run = runs.isel(case=case, replicate=replicate)
        # Another seed, or the walk would repeat its first steps.
        point = replace(source.point(run), seed=source.shared.seed + 1, initial=final_state(run))
        simulations.append(Simulation(point, replicate))
        periods.append(float(run["period_x"]))
    with ThreadPoolExecutor(source.threads) as pool:
        return list(pool.map(_sample, simulations, periods))


def _sample(simulation: Simulation, period: float) -> _Samples:
    """The opinions at the middle site: as they are, and less the drift of the band there."""
    width = simulation.model.width
    crowd, raw, still = simulation.crowd, [], []
    for k in range(1, _SAMPLES + 1):
        simulation.advance_to(k * _APART)
        away = crowd.x - width // 2
        if not (here := away == 0).any():
            continue
        level = crowd.ticks / simulation.world.scale - period * away / width
        around = np.argsort(np.where(here, width, abs(away)), kind="stable")[:_NEIGHBOURS]
        raw.append(level[here])
        still.append(level[here] - circular_fit(level[around])[0])
    return np.concatenate(raw), np.concatenate(still)
