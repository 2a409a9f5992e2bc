"""The clusters of final states, as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._assemble.apply import apply
from opdyn._measures.clusters import Clusters, find_clusters
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._statistics.quantities import check_runs


def clusters(runs: xr.Dataset) -> pd.DataFrame:
    """A row for each cluster of each finished run: its `position`, `size`, `share` and `width`.

    Before them come the run's name, replicate, parameters and label. The parameter `width` is
    called `lattice_width` here.
    """
    check_runs(runs)
    found: list[Clusters] = []

    def keep(model: Model, state: State) -> int:
        found.append(find_clusters(model, state))
        return len(found) - 1

    numbers = apply(keep, runs)
    finished = numbers.notnull().values
    kept = [found[int(number)] for number in numbers.values[finished]]
    counts = np.array([len(one.size) for one in kept], int)

    def of_run(name: str) -> np.ndarray:
        values = runs[name].variable.set_dims(dict(numbers.sizes)).values
        return values[finished].repeat(counts)

    parameters = [
        str(n) for n in numbers.coords if n not in ("replicate", "point", "model", "step")
    ]
    columns = {name: of_run(name) for name in ("run", "replicate", *parameters, "label")}
    table = pd.DataFrame(columns).rename(columns={"width": "lattice_width"})
    return table.assign(**cluster_columns(kept))


def cluster_columns(runs: list[Clusters]) -> dict[str, np.ndarray]:
    each = {
        "position": [one.position for one in runs],
        "size": [one.size for one in runs],
        "share": [one.size / one.size.sum() for one in runs],
        "width": [one.width for one in runs],
    }
    return {name: np.concatenate(parts or [[]]) for name, parts in each.items()}
