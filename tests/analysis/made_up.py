"""Datasets shaped like a sweep's, without the wait."""

import numpy as np
import xarray as xr


def made_up_runs(axes=None, cases=None, replicates=20, steps=None):
    """Runs whose `n_clusters` falls, and whose class changes, as their parameters rise."""
    axes, cases, random = axes or {}, cases or {}, np.random.default_rng(0)
    coordinates = {"case": range(len(next(iter(cases.values()))))} if cases else {}
    coordinates |= {name: _array(values) for name, values in axes.items()}
    runs = xr.Dataset(coords=coordinates | {"replicate": range(replicates)})
    runs = runs.assign_coords({name: ("case", _array(values)) for name, values in cases.items()})
    dimensions = (*coordinates, "replicate")
    shape = [runs.sizes[name] for name in dimensions]
    ranks = [
        runs[name].copy(data=np.unique(runs[name], return_inverse=True)[1]) for name in axes | cases
    ]
    rank = sum((one / max(1, one.max()) for one in ranks), xr.DataArray(0)) / max(1, len(ranks))
    rank = rank.variable.set_dims(dict(zip(dimensions, shape, strict=True))).values
    count = np.maximum(1, np.rint(4 - 3.6 * rank + random.normal(0, 0.4, shape)))
    undecided = random.random(shape) < 0.3 * (rank < 0.05)
    label = np.where(undecided, "undecided", np.char.add("flat ", count.astype(int).astype(str)))
    points = np.arange(np.prod(shape[:-1], dtype=int)).reshape(shape[:-1]).astype(str)
    variables = {
        "label": label.astype(object),
        "kind": np.where(undecided, "undecided", "flat").astype(object),
        "steps": np.full(shape, 100.0),
        "stopped_by": np.where(undecided, "limit", "proof").astype(object),
        "n_clusters": count,
    }
    runs = runs.assign({name: (dimensions, values) for name, values in variables.items()})
    runs = runs.assign_coords(point=(dimensions[:-1], points.astype(object)))
    if steps is not None:
        time = xr.DataArray(steps, {"step": steps})
        ends = runs["steps"].copy(data=random.uniform(0.3, 2, shape) * max(steps))
        runs["n_groups"] = np.floor(runs["n_clusters"] * time / (time + 20)).where(time < ends)
    return runs


def _array(values):
    return np.array(values, object if isinstance(values[0], str) else None)
