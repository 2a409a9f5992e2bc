"""A user's script, which mypy checks and nobody runs. Each `ignore` is a slip to be caught."""

# mypy: warn-unused-ignores, allow-untyped-defs

from pathlib import Path
from typing import assert_type

import numpy as np

import opdyn


@opdyn.influence
def repel(me, other, delta, strength=0.1):
    return -strength * delta, 1.0


model = opdyn.Model(influence=repel.using(strength=0.3), threshold={"uniform": [0.1, 0.3]})
opdyn.Model(network="complete", actions=["wobble"], wobble={"size": 0.02}, initial_period=2)
assert_type(model.n_agents, int)
assert_type(model.model_copy(update={"width": 30}), opdyn.Model)

start = opdyn.State(x=[0, 0], y=np.zeros(2), opinion=(0.1, 0.3), traits={"age": [20, 60]})
result = opdyn.run(model, seed=1, initial=start, steps=10, measure=["n_clusters"])
assert_type(result.verdict.label, str)
assert_type(result.state.opinion, np.ndarray)
assert_type(opdyn.LiveRun(model).advance(5), opdyn.State)

runs = opdyn.sweep({"model": model, "runs": 5}, Path("runs.zarr"), workers=2)
opdyn.plot(opdyn.sweep("sweep.yaml", "runs.zarr"), x="threshold", where={"n_agents": 100})
opdyn.apply(lambda model, state: state.opinion.std(), runs)

opdyn.swep("sweep.yaml", "runs.zarr")  # type: ignore[attr-defined]
opdyn.run(model, step=10)  # type: ignore[call-arg]
opdyn.classify(start, model)  # type: ignore[arg-type]
opdyn.State(opinions=[0.1])  # type: ignore[call-arg]
