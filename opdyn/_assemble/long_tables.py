"""Tables with many rows a run: one for each agent, cluster or recorded step. They come in parts."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from opdyn._assemble.clusters import cluster_columns
from opdyn._assemble.export import write_table
from opdyn._assemble.origin import Origin
from opdyn._assemble.results import run_names
from opdyn._errors import InputError
from opdyn._files.outputs import replacing
from opdyn._measures.clusters import find_clusters
from opdyn._model.outcome import outcome_columns
from opdyn._store.rows import DONE
from opdyn._store.view import View

FORMATS = (".csv", ".parquet")
_Columns = dict[str, np.ndarray]
_LINES_AT_A_TIME = 500_000


def export(view: View, table: str, path: Path) -> int:
    """Returns the number of runs. Failed ones have no rows."""
    if not (finished := int((~view.index.failed[view.layout.entries]).sum())):
        raise InputError(f"{view.store.path}: has no finished runs; run its sweep")
    parts = {"states": _states, "clusters": _clusters, "series": _series}[table](view)
    with replacing(path) as draft:
        write_table(parts, draft)
    return finished


def _states(view: View) -> Iterator[pd.DataFrame]:
    """A column that only some runs have is empty for the others."""
    origin, present = Origin(view.store, view.index), view.index.columns
    if view.store.catalogue.drops_states:  # then one run of each point tells its columns
        for rows in map(view.index.blocks, map(view.index.span, view.index.finished_points)):
            first = next(row for block in rows for row in block if row["status"] == DONE)
            present |= sum(view.store.catalogue.schema.bits[n] for n in origin.values(first))
    columns = view.store.catalogue.schema.present(present)
    names = [name for name, column in columns.items() if column.extent == "agent"]

    def agents_of(row: np.void, point: int) -> _Columns:
        values = origin.values(row)
        lacking = np.full(count := len(values["opinion"]), np.nan)
        return {"agent": np.arange(count)} | {name: values.get(name, lacking) for name in names}

    places = {name: "Int32" for name in ("x", "y") if name in names}
    return (part.astype(places) for part in _parts(view, _most_agents(view), agents_of))


def _clusters(view: View) -> Iterator[pd.DataFrame]:
    origin, model_of = Origin(view.store, view.index), functools.lru_cache(maxsize=1)(view.model)

    def clusters_of(row: np.void, point: int) -> _Columns:
        state = origin.state(model := model_of(point), int(row["replicate"]), origin.values(row))
        return cluster_columns([find_clusters(model, state)])

    return _parts(view, _most_agents(view), clusters_of)


def _most_agents(view: View) -> int:
    return int(view.parameters()["n_agents"].max())


def _series(view: View) -> Iterator[pd.DataFrame]:
    """Steps after a run's end have no row."""
    catalogue = view.store.catalogue
    if not (record := catalogue.shared.record):
        raise InputError(f"{view.store.path}: has no series; sweep with record, into a new store")
    steps, names = np.array(record.steps), [rule.name for rule in record.observables]

    def steps_of(row: np.void, point: int) -> _Columns:
        values, _ = catalogue.schema.unpack(row["columns"], view.store.values(row))
        reached = steps <= row["steps"]
        recorded = values.reshape(len(names), -1)[:, reached]
        return {"step": steps[reached], **dict(zip(names, recorded, strict=True))}

    return _parts(view, len(steps), steps_of)


def _parts(
    view: View, most_lines: int, lines_of: Callable[[np.void, int], _Columns]
) -> Iterator[pd.DataFrame]:
    """Each line begins with its run's name, replicate, varied parameters and label."""
    grid = view.store.catalogue.grid
    varied = {n: v for n, v in view.parameters().items() if n in (*grid.dimensions, *grid.coupled)}
    for rows, points in view.in_order(max(1, _LINES_AT_A_TIME // most_lines)):
        rows, points = rows[done := rows["status"] == DONE], points[done]
        if not len(rows):
            continue
        each = list(map(lines_of, rows, points.tolist()))
        lines = _joined(each)
        runs = {"run": run_names(rows), "replicate": rows["replicate"].astype(np.int64)}
        runs |= {f"lattice_{n}" if n in lines else n: v[points] for n, v in varied.items()}
        runs["label"] = dict(outcome_columns(rows))["label"].values
        counts = [len(next(iter(columns.values()))) for columns in each]
        yield pd.DataFrame({name: values.repeat(counts) for name, values in runs.items()} | lines)


def _joined(parts: list[_Columns]) -> _Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
