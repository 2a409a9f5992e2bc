"""A look at a few stored runs, for labels that leave out most of the agents."""

import logging
from pathlib import Path

import numpy as np

from opdyn._assemble.origin import Origin
from opdyn._assemble.recompute import recomputed_state
from opdyn._model.meetings import can_splinter
from opdyn._model.outcome import distinct_verdicts
from opdyn._model.study import Study
from opdyn._plan.cost import expected_seconds
from opdyn._store.rows import DONE, has_state
from opdyn._store.store import Store
from opdyn._store.view import point_name

_log = logging.getLogger(__name__)
_POINTS, _RUNS = 8, 10_000
_SECONDS = 0.5  # the longest run whose dropped state is worth computing here


def mention_uncounted(study: Study, path: Path) -> None:
    """At the points with the lowest thresholds, it reads the flat run with the fewest groups."""
    models = {key: p.model for key, p in study.points.items() if can_splinter(p.model)}
    keys = sorted(models, key=lambda key: models[key]._typical_threshold)[:_POINTS]
    if not keys:
        return
    from opdyn._simulation.uncounted import uncounted  # Numba is slow to import

    store = Store(path)
    index = store.index()
    for key in keys:
        rows = index.take(np.r_[index.span(key)][:_RUNS])
        rows = rows[rows["status"] == DONE]
        verdicts, which = distinct_verdicts(rows)
        flat = [k for k, verdict in enumerate(verdicts) if verdict.kind == "flat"]
        if not flat:
            continue
        fewest, point = min(flat, key=lambda k: verdicts[k].groups or 0), study.points[key]
        row = rows[np.argmax(which == fewest)]
        if not has_state(row) and expected_seconds(point) > _SECONDS:
            continue
        values = store.values(row) if has_state(row) else recomputed_state(point, row)
        state = Origin(store, index).state(point.model, int(row["replicate"]), values)
        if notice := uncounted(point.model, state, verdicts[fewest]):
            _log.warning(f"{path}: in run {point_name(key)}-{row['replicate']}, {notice}")
            return
