"""Models that cover every space, schedule, kind of rule and stop, and how to sum up a run of each.

`recorded_bits.json` has what release 1.1.0 made of them. With that release installed, this
script prints that file.
"""

import hashlib
import json
import math
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

import opdyn

REACH = 0.3


def gaussian(distance, width):
    return math.exp(-((distance / width) ** 2))


@opdyn.influence
def repel(me, other, delta, strength=0.1):
    if abs(delta) <= me.threshold:
        return delta, 1.0
    return (-strength * delta, 1.0) if abs(delta) > REACH else (0.0, 0.0)


@opdyn.influence
def by_standing(me, other, delta, width=0.2, power=2):
    return delta, other.standing * gaussian(delta, width) / (1 + abs(me.x - other.x)) ** power


@opdyn.action
def anchor(me, rng, step, pull=0.05):
    if step % 7 == 0 and rng.random() < 0.1:
        return rng.random()
    return me.opinion + pull * (me.first_opinion - me.opinion)


@opdyn.movement
def leave(me, rng, patience=0.5):
    if me.met > 0 and me.heard / me.met >= patience:
        return 0, 0
    return rng.integers(3) - 1, rng.integers(3) - 1


@opdyn.start
def two_camps(model, rng, gap=0.3):
    centres = rng.choice([0.5 - gap, 0.5 + gap], model.n_agents)
    return opdyn.State(opinion=centres + rng.uniform(-0.1, 0.1, model.n_agents))


@opdyn.stop
def narrow(model, state, step, width=0.05):
    return bool(np.ptp(state.opinion) < width or step >= 300)


def _weighted(kind):
    graph = kind()
    graph.add_nodes_from(range(24))
    for i in range(24):
        for hop in (1, 5):
            graph.add_edge(i, (i + hop) % 24, weight=1 + (i * hop) % 4 / 2)
    return graph


LATTICE = {"width": 30, "height": 3}
AGENTS = {"n_agents": 64}
ZEALOTS = {"population": {"zealots": {"share": 0.1, "convergence": 0, "opinion": 0.8}}}
UNLIKE = {"threshold": {"uniform": [0.1, 0.4]}, "convergence": {"normal": [0.6, 0.2]}}
LEADERS = {"traits": {"standing": {"uniform": [0.5, 2]}}}
DECIDED, STEPS, MANY_STEPS = {}, {"steps": 150}, {"steps": 5000}

# Each family is run on a circle and on a line, with two thresholds.
FAMILIES = {
    "torus": (LATTICE, DECIDED),
    "rectangle": (LATTICE | {"lattice": "rectangle"}, DECIDED),
    "ring": ({"width": 60, "height": 1, "convergence": 0.5}, {"until": "settled"}),
    "crowded": ({"width": 6, "height": 2, "density": 30}, {"until": "converged"}),
    "limit": ({"width": 80, "height": 4}, {"max_steps": 60}),
    "one start": (LATTICE | {"initial_draw": 3}, STEPS),
    "deffuant": (AGENTS | {"interaction": "deffuant"}, DECIDED),
    "radius": (LATTICE | {"radius": 2}, DECIDED),
    "radius, unlike": (LATTICE | UNLIKE | {"radius": 1}, STEPS),
    "noise": (LATTICE | {"noise": 0.01}, STEPS),
    "noise to the horizon": (LATTICE | {"noise": 0.002}, DECIDED),
    "unlike": (LATTICE | UNLIKE, STEPS),
    "unlike to the horizon": (LATTICE | UNLIKE, DECIDED),
    "zealots": (LATTICE | ZEALOTS, STEPS),
    "zealots to the horizon": (LATTICE | ZEALOTS, DECIDED),
    "acquaintances": (LATTICE | {"acquaintances": {"start": "small_world"}}, DECIDED),
    "random acquaintances": (LATTICE | {"acquaintances": {"start": "random"}}, STEPS),
    "still": (LATTICE | {"mobility": 0, "radius": 1}, DECIDED),
    "slow": (LATTICE | {"mobility": 0.4}, STEPS),
    "fast": (LATTICE | {"mobility": 3}, DECIDED),
    "eight ways": (LATTICE | {"movement": "eight_way"}, DECIDED),
    "lattice, pairwise": (LATTICE | {"schedule": "pairwise"}, MANY_STEPS),
    "lattice, sequential": (LATTICE | {"schedule": "sequential"}, MANY_STEPS),
    "complete": (AGENTS | {"network": "complete"}, {"until": "converged", "tolerance": 0.001}),
    "complete, pairwise": (AGENTS | {"network": "complete", "schedule": "pairwise"}, DECIDED),
    "complete, sequential": (AGENTS | {"network": "complete", "schedule": "sequential"}, DECIDED),
    "complete, zealots": (AGENTS | ZEALOTS | {"network": "complete"}, STEPS),
    "random": (AGENTS | {"network": {"kind": "random", "degree": 6}}, DECIDED),
    "small world": (AGENTS | {"network": {"kind": "small_world", "degree": 4}}, DECIDED),
    "scale-free": (AGENTS | {"network": {"kind": "scale_free", "draw": 1}}, {"until": "settled"}),
    "blocks": (AGENTS | {"network": {"kind": "blocks", "blocks": 3, "degree": 6}}, DECIDED),
    "grid": (AGENTS | {"network": {"kind": "grid", "degree": 8}}, {"until": "converged"}),
    "network, pairwise": (AGENTS | {"network": "random", "schedule": "pairwise"}, DECIDED),
    "network, by link": (AGENTS | {"network": "random", "schedule": "pairwise_by_link"}, DECIDED),
    "network, sequential": (AGENTS | {"network": "scale_free", "schedule": "sequential"}, DECIDED),
    "named": ({"network": nx.florentine_families_graph()}, DECIDED),
    "weighted": ({"network": _weighted(nx.Graph)}, DECIDED),
    "directed": ({"network": _weighted(nx.DiGraph)}, STEPS),
    "roam": (AGENTS | {"roam": {"kind": "small_world", "degree": 4, "nodes": 40}}, DECIDED),
    "roam, weighted": (AGENTS | {"roam": _weighted(nx.Graph)}, STEPS),
    "start": (LATTICE | {"start": two_camps}, DECIDED),
    "stop": (LATTICE | {"convergence": 0.8}, {"until": narrow}),
}
SETTINGS = [(opinions, threshold) for opinions in ("circle", "line") for threshold in (0.2, 0.45)]

# A compiled rule has the opinion space compiled in, so each of these keeps to one.
_CIRCLE, _LINE = {"opinions": "circle"}, {"opinions": "line"}
RULE_FAMILIES = {
    "influence": (LATTICE | _CIRCLE | {"influence": repel}, STEPS),
    "influence, traits": (LATTICE | _LINE | LEADERS | {"influence": by_standing}, STEPS),
    "influence, pairwise": (
        AGENTS | _LINE | {"network": "random", "schedule": "pairwise", "influence": repel},
        MANY_STEPS,
    ),
    "action": (AGENTS | _LINE | {"network": "complete", "actions": [anchor]}, STEPS),
    "wobble": (LATTICE | _CIRCLE | {"actions": ["wobble"]}, STEPS),
    "movement": (LATTICE | _LINE | {"movement": leave}, STEPS),
    "sheet": ({"width": 100, "height": 2, "initial_period": 1}, {"until": "settled"}),
    "lifetime": (
        {"width": 200, "height": 1, "initial_period": 1, "convergence": 0.0005},
        {"until": "changed", "max_steps": 60000},
    ),
}


def models():
    """Each model's name, and its sweep of one run."""
    for family, (model, stop) in FAMILIES.items():
        for opinions, threshold in SETTINGS:
            point = {"opinions": opinions, "threshold": threshold} | model
            seed = {"seed": int(100 * threshold)}
            yield f"{family}: {opinions} {threshold}", {"model": point} | seed | stop
    for family, (model, stop) in RULE_FAMILIES.items():
        for threshold in (0.15, 0.25, 0.35, 0.45):
            yield f"{family}: {threshold}", {"model": model | {"threshold": threshold}} | stop


def summary(spec, client):
    """The key, steps, label and state of the sweep's one run, as a store has them."""
    with tempfile.TemporaryDirectory() as folder:
        runs = opdyn.sweep(spec, Path(folder, "runs.zarr"), client, runs=1)
        run = runs.isel(replicate=0)
        arrays = opdyn.final_state(run).arrays()
    state = hashlib.sha256()
    for name in sorted(arrays):
        state.update(name.encode() + arrays[name].tobytes())
    return {
        "key": run["point"].item(),
        "steps": int(run["steps"]),
        "stopped_by": run["stopped_by"].item(),
        "label": run["label"].item(),
        "state": state.hexdigest()[:16],
    }


if __name__ == "__main__":
    from distributed import Client

    local = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, protocol="tcp", **local) as one:
        rows = [f"{json.dumps(name)}: {json.dumps(summary(spec, one))}" for name, spec in models()]
    print("{\n" + ",\n".join(rows) + "\n}")
