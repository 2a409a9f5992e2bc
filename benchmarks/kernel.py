"""The time that a step takes."""

import runpy
from collections import Counter
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy import stats

import opdyn
from benchmarks.turns import Contestant, race
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.walk import walk
from opdyn._model.point import Point
from opdyn._simulation.simulation import Simulation
from tests import reference

_CHANGES = {
    "d = 0.15": {"threshold": 0.15},
    "ring of 1000": {"width": 1000, "height": 1},
    "rectangle": {"lattice": "rectangle"},
    "100 x 300, young": {"height": 300},
    "100 x 300, a sheet": {"height": 300, "initial_period": 1},
    "density 0.1": {"density": 0.1},
    "density 3": {"density": 3},
    "density 100": {"density": 100},
}


def ours(runs: int = 1, **parameters: Any) -> Contestant:
    model = opdyn.Model(**parameters)
    simulations = [Simulation(Point(model), replicate) for replicate in range(runs)]

    def advance(steps: int) -> None:
        for simulation in simulations:
            simulation.advance_to(simulation.step + steps)

    return Contestant(
        advance, runs * (model.n_agents if model.parts.schedule.is_synchronous else 1)
    )


def against_peers() -> None:
    from benchmarks.peers import MesaPeer, NumbaPeer, NumpyPeer  # Mesa is optional

    model, walkers = opdyn.Model(), Simulation(Point(opdyn.Model()), 0)
    floor = Contestant(
        lambda steps: _only_walk(walkers.agents, walkers.params, steps), model.n_agents
    )
    contestants = {"opdyn": ours(), "floor: only walking": floor}
    for name, peer in {"plain Numba": NumbaPeer, "NumPy": NumpyPeer, "Mesa": MesaPeer}.items():
        _check_same_model(peer)
        contestants[name] = Contestant(peer(model, walkers.start).advance, model.n_agents)
    race(contestants)


def scaling() -> None:
    # Young sheets are rougher and cost more, so the small lattice is timed both young and old.
    small, large = {"width": 100, "height": 100}, {"width": 1000, "height": 1000}
    young = ours(runs=100, **small)
    race({"N = 1e4, 100 runs": young, "N = 1e6": ours(**large), "N = 1e4": ours(**small)}, 7, 0.5)
    race({"100 x 10": ours()} | {name: ours(**changes) for name, changes in _CHANGES.items()})


def yardstick(path: Path | None) -> dict[str, Contestant]:
    """The first contestant of a race, on the paper's model: that module, or else opdyn itself.

    The module has `start(N, X, Y, seed)` and `advance(state, X, Y, d, g, steps, seed)`.
    """
    if path is None:
        return {"unit: the paper's model": ours()}
    module, seeds = runpy.run_path(str(path)), iter(range(10**9))
    state, advance = module["start"](1000, 100, 10, 0), module["advance"]
    unit = Contestant(lambda steps: advance(state, 100, 10, 0.49, 1, steps, next(seeds)), 1000)
    return {f"unit: {path.stem}": unit}


def _check_same_model(peer: type) -> None:
    model = opdyn.Model(width=20, height=20, threshold=0.3, convergence=0.7, density=2)
    start = opdyn.run(model, steps=0).state
    running = peer(model, start)
    running.advance(1)
    later = running.state()
    assert np.allclose(later.opinion, reference.pull_opinions(model, start), 0, 1e-12)
    moves = Counter(zip((later.x - start.x) % 20, (later.y - start.y) % 20, strict=True))
    assert moves.keys() == reference.reachable_sites(model, 0, 0)
    assert stats.chisquare(list(moves.values())).pvalue > 1e-6


@numba.njit
def _only_walk(agents: AgentArrays, params: KernelParameters, steps: int) -> None:
    for step in range(steps):
        walk(agents, params, np.uint64(1), step)
