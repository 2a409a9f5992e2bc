"""The field's standard models, on everyone and on a scale-free network."""

import itertools
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow.csv

import opdyn
from benchmarks.kernel import ours
from benchmarks.memory import peak_bytes
from benchmarks.turns import Contestant, race
from opdyn._model.point import Point
from opdyn._simulation.simulation import Simulation
from opdyn._simulation.starts import graph_of

_D = 0.2
_LINE = {"opinions": "line", "threshold": _D}
_SCALE_FREE = {"network": {"kind": "scale_free", "degree": 10}, "n_agents": 10_000, **_LINE}
_YOUNG = 10  # steps


def everyone(unit: dict[str, Contestant]) -> None:
    sizes = {f"HK, N = {n:,}": n for n in (1000, 10_000, 100_000, 1_000_000)}
    cases = {name: _young(network="complete", n_agents=n, **_LINE) for name, n in sizes.items()}
    unlike = _LINE | {"threshold": {"uniform": [0.1, 0.3]}}
    zealots = _LINE | {"population": {"zealots": {"share": 0.01, "convergence": 0}}}
    for n in (1000, 100_000):
        cases[f"unlike, N = {n:,}"] = _young(network="complete", n_agents=n, **unlike)
        cases[f"zealots, N = {n:,}"] = _young(network="complete", n_agents=n, **zealots)
    for n in (10_000, 1_000_000):
        cases[f"one site, N = {n:,}"] = _young(width=1, height=1, n_agents=n, **_LINE)
    race(unit | cases | {"Deffuant, N = 1,000": ours(interaction="deffuant", **_LINE)}, 7)


def scale_free(unit: dict[str, Contestant]) -> None:
    from benchmarks import network_peers  # the peers are optional

    model = opdyn.Model(**_SCALE_FREE)
    graph = opdyn.run(model, steps=0).state.to_networkx()
    deffuant = {"Deffuant": ours(**_SCALE_FREE, schedule="pairwise")}
    deffuant["Deffuant, by link"] = ours(**_SCALE_FREE, schedule="pairwise_by_link")
    race(unit | deffuant | network_peers.deffuant(graph, _D), 5)
    race(unit | {"HK": _young(**_SCALE_FREE)} | network_peers.hegselmann_krause(graph, _D), 3)
    seconds = np.median(timeit.repeat(lambda: graph_of(Point(model), 0), number=1, repeat=21))
    print(f"  drawing the network   {1e3 * seconds:9.2f} ms")


def large_file() -> None:
    for kind in ("links", "with weights"):
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, get_context("spawn")) as new,
        ):
            _write_links(path := Path(folder, "links.txt"), weighted=kind != "links")
            seconds, memory = new.submit(_load, path).result()
        print(f"  ten million {kind:<14}{seconds:9.1f} s {memory / 1e9:9.2f} GB")


def _write_links(path: Path, weighted: bool) -> None:
    random = np.random.default_rng(0)
    columns = {end: random.integers(0, 10**6, 10**7) for end in ("source", "target")}
    columns |= {"weight": random.random(10**7)} if weighted else {}
    options = pyarrow.csv.WriteOptions(include_header=weighted, delimiter=" ")
    pyarrow.csv.write_csv(pyarrow.table(columns), path, options)


def _load(path: Path) -> tuple[float, int]:
    began = time.perf_counter()
    Simulation(Point(opdyn.Model(network={"file": path, "repeats": "first"})), 0)
    return time.perf_counter() - began, peak_bytes()


def _young(**parameters: object) -> Contestant:
    """The first steps from a random start, over and over. They are the dearest, with their sort."""
    simulation = Simulation(Point(opdyn.Model(**parameters)), 0)
    ticks = simulation.agents.ticks
    start = ticks.copy()
    # Many starts, for the CPU would learn the branches of one small one by heart.
    starts = [np.random.default_rng(k).permutation(start) for k in range(1 + 100_000 // len(start))]
    turns = itertools.cycle(starts)

    def advance(times: int) -> None:
        for _ in range(times):
            ticks[:] = next(turns)
            simulation.advance_to(simulation.step + _YOUNG)

    return Contestant(advance, _YOUNG * len(ticks), warm_up=1)
