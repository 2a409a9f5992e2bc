"""What a turn of an update rule costs under `sequential`, and how long a new rule takes to compile.

graph-tool takes part if this Python has it, or the one that `GRAPH_TOOL_PYTHON` names.
"""

import contextlib
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import opdyn
from benchmarks.turns import Contestant, race
from opdyn._model.point import Point
from opdyn._simulation.simulation import Simulation

_TWO_VALUES = {"kind": "discrete", "values": 2}
_UPDATES = 3_000_000  # in each timing, from a random start, since a frozen state would be cheaper


@opdyn.update(opinions=_TWO_VALUES)
def copy_one(me, others, world, rng):
    if len(others) > 0:
        me.opinion = rng.choice(others).opinion


@opdyn.update(opinions=_TWO_VALUES)
def adaptive(me, others, world, rng, rewiring=0.3):
    if len(others) == 0:
        return
    other = rng.choice(others)
    if other.opinion == me.opinion:
        return
    if rng.random() >= rewiring:
        me.opinion = other.opinion
        return
    stranger = rng.choice(world.agents)
    if stranger.number != me.number and not world.linked(me, stranger):
        world.unlink(me, other)
        world.link(me, stranger)


@opdyn.update(opinions=_TWO_VALUES)
def relink(me, others, world, rng, moves=True):
    """Move a link. Without `moves`, only read the same agents' links: the cost of cache misses."""
    if len(others) > 0:
        other, stranger = rng.choice(others), rng.choice(world.agents)
        if stranger.number != me.number and not world.linked(me, stranger):
            me.opinion = int(world.linked(other, me) and world.linked(stranger, me))
            if moves:
                world.unlink(me, other)
                world.link(me, stranger)


_TORUS = {"network": "grid", "n_agents": 100 * 100}
_SCALE_FREE = {"network": "scale_free", "n_agents": 10_000}
_SPARSE = {"network": {"kind": "random", "degree": 4}}
_BESIDE_GRAPH_TOOL = {
    "voter": {"update": copy_one},
    "majority vote": {"update": {"majority_vote": {"error": 0.075}}},
    "Ising": {"update": {"ising": {"temperature": 2.269}}},
    "Axelrod": {
        "update": "axelrod",
        "opinions": {"kind": "discrete", "values": 10, "dimensions": 10},
    },
}
_SIZES = (1000, 10_000, 100_000, 1_000_000)


def turns(unit: dict[str, Contestant]) -> None:
    """Time users' and built-in rules, and then graph-tool's on the same torus."""
    contestants = {
        "voter, scale-free": _ours(update=copy_one, **_SCALE_FREE),
        "adaptive, degree 4": _ours(update=adaptive, **_SPARSE, n_agents=10_000),
    }
    contestants |= {name: _ours(**model, **_TORUS) for name, model in _BESIDE_GRAPH_TOOL.items()}
    python = os.environ.get("GRAPH_TOOL_PYTHON") or (
        importlib.util.find_spec("graph_tool") and sys.executable
    )
    with contextlib.ExitStack() as peers:
        for name in _BESIDE_GRAPH_TOOL if python else ():
            contestants[f"graph-tool {name}"] = peers.enter_context(_graph_tool(python, name))
        times = race(unit | contestants, 7, 0.02)
    if not python:
        print("  graph-tool is absent; set GRAPH_TOOL_PYTHON to a Python that has it")
        return
    for name in _BESIDE_GRAPH_TOOL:
        ratio = np.median(times[f"graph-tool {name}"] / times[name])
        print(f"  {name:<24}{ratio:10.2f} times as fast as graph-tool")


def sizes(unit: dict[str, Contestant]) -> None:
    """Time picking among everyone, and moving a link, as the number of agents grows."""
    cases = {
        "pick": {"update": copy_one, "network": "complete"},
        "move a link": {"update": relink, **_SPARSE},
        "only look": {"update": relink.using(moves=False), **_SPARSE},
    }
    contestants = {
        f"{name}, {n:,}": _ours(**model, n_agents=n)
        for name, model in cases.items()
        for n in _SIZES
    }
    race(unit | contestants, 3, 0.02)


def compiling() -> None:
    """Time new rules, each in a new process, with a cache that is empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        for occasion, rule in {
            "the first rule": "relink",
            "a new voter rule": "copy_one",
            "a new adaptive rule": "adaptive",
            "the same again": "adaptive",
        }.items():
            print(f"  {occasion:<28}", end="", flush=True)
            program = f"from benchmarks.updates import *; time_compiling({rule})"
            subprocess.run(
                [sys.executable, "-c", program],
                check=True,
                cwd=Path(__file__).parents[1],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )


def time_compiling(rule: object) -> None:
    """Print the time until a rule has taken its first step."""
    began = time.perf_counter()
    Simulation(Point(opdyn.Model(update=rule, **_SPARSE)), 0).advance_to(1)
    print(f"{time.perf_counter() - began:6.1f} s")


def _ours(**parameters: object) -> Contestant:
    """Enter a model, which starts afresh for each timing."""
    point = Point(opdyn.Model(**parameters))
    simulation = Simulation(point, 0)

    def restart() -> None:
        nonlocal simulation
        simulation = Simulation(point, 0)
        simulation.advance_to(1)

    def advance(times: int) -> None:
        simulation.advance_to(simulation.step + times * _UPDATES)

    return Contestant(advance, _UPDATES, warm_up=0, restart=restart)


@contextlib.contextmanager
def _graph_tool(python: str, model: str) -> Iterator[Contestant]:
    """Enter one of graph-tool's models, which another process runs on request."""
    command = [python, "-I", Path(__file__).with_name("graph_tool_peer.py"), model]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as peer:

        def advance(times: int) -> None:
            print(times * _UPDATES, file=peer.stdin, flush=True)
            if not peer.stdout.readline():
                raise RuntimeError(f"{python} could not run graph-tool")

        yield Contestant(advance, _UPDATES, warm_up=0, restart=lambda: advance(0))
