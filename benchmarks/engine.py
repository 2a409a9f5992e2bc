"""What users' rules, variants and other spaces cost, in yardsticks if there is one."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import opdyn
from benchmarks.kernel import ours
from benchmarks.turns import Contestant, race
from examples.repulsion import repel
from opdyn._model.point import Point
from opdyn._simulation.simulation import Simulation


@opdyn.influence
def restated(me, other, delta):
    if abs(delta) <= me.threshold:
        return delta, 1.0
    return 0.0, 0.0


@opdyn.movement
def drift(me, rng, chance=0.5):
    return (1, 0) if rng.random() < chance else (0, 0)


@opdyn.action
def advert(me, rng, step, reach=0.01, message=0.8):
    return message if rng.random() < reach else me.opinion


_ALL_THREE = {"influence": repel, "movement": drift, "actions": [advert]}
_VARIANTS = {
    "the paper's model": {},
    "noise": {"noise": 0.001},
    "unlike agents": {"threshold": {"uniform": [0.3, 0.49]}},
    "zealots": {"population": {"zealots": {"share": 0.01, "convergence": 0}}},
    "radius 1": {"radius": 1},
    "radius 4": {"radius": 4},
    "acquaintances": {"acquaintances": {"degree": 4}},
    "density 10": {"density": 10},
    "density 100, d = 0.15": {"density": 100, "threshold": 0.15},
    "radius 1, unlike": {"radius": 1, "threshold": {"uniform": [0.3, 0.49]}},
    "mobility 0.5": {"mobility": 0.5},
    "eight-way moves": {"movement": "eight_way"},
}


def rules(unit: dict[str, Contestant]) -> None:
    cases = {"the paper's model": {}, "restated": {"influence": restated}}
    cases |= {"repulsion, d = 0.2": {"influence": repel, "threshold": 0.2}}
    cases |= {"restated, radius 1": {"influence": restated, "radius": 1}}
    cases |= {"all three": _ALL_THREE, "all three, d = 0.2": _ALL_THREE | {"threshold": 0.2}}
    race(unit | {name: ours(**changes) for name, changes in cases.items()})


def variants(unit: dict[str, Contestant]) -> None:
    race(unit | {name: ours(**changes) for name, changes in _VARIANTS.items()}, 15, 0.03)


def converging() -> None:
    """`until: converged`, against the same runs with their lengths given."""
    line = {"opinions": "line", "threshold": 0.2}
    for name, parameters in {
        "HK, N = 1,000": {"network": "complete"},
        "HK, N = 100,000": {"network": "complete", "n_agents": 100_000},
        "HK, scale-free": {"network": "scale_free"},
        "Deffuant": {"interaction": "deffuant"},
        "Deffuant, scale-free": {"network": "scale_free", "schedule": "pairwise"},
        "100 x 10 lattice": {},
    }.items():
        model = opdyn.Model(**line, **parameters)
        steps = [opdyn.run(model, 0, k, until="converged").steps for k in range(5)]
        times = np.zeros(2)
        for k, length in list(enumerate(steps)) * 3:
            for way, stop in enumerate(({"until": "converged"}, {"steps": length})):
                began = time.perf_counter()
                opdyn.run(model, 0, k, **stop)
                times[way] += time.perf_counter() - began
        print(f"  {name:<22}{1e3 * times[0] / 15:9.1f} ms {times[0] / times[1]:9.2f} x")


def compiling() -> None:
    """Each in a new process, with a cache that is empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        for occasion, own_rules in {
            "a new rule of each kind": True,
            "the same again": True,
            "the paper's model": False,
        }.items():
            program = f"import os; os.environ['NUMBA_CACHE_DIR'] = {cache!r}; "
            program += f"from benchmarks import engine; engine.time_compiling({own_rules})"
            print(f"  {occasion:<28}", end="", flush=True)
            subprocess.run(
                [sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[1]
            )


def time_compiling(own_rules: bool) -> None:
    start = opdyn.State(np.zeros(2), np.zeros(2), [0.1, 0.2])
    model = opdyn.Model(n_agents=2, **(_ALL_THREE if own_rules else {}))
    began = time.perf_counter()
    Simulation(Point(model, initial=start), 0).compile()
    print(f"{time.perf_counter() - began:6.1f} s")
