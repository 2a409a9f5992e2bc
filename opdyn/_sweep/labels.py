"""A look at a few stored runs, for labels that leave out most of the agents."""

import logging
from pathlib import Path

import numpy as np

from opdyn._spec.meetings import can_splinter
from opdyn._spec.outcome import distinct_verdicts
from opdyn._spec.study import Study
from opdyn._store.rows import DONE, rows_of
from opdyn._store.store import Store
from opdyn._store.view import point_name

_log = logging.getLogger(__name__)
_POINTS = 8


def mention_uncounted(study: Study, path: Path) -> None:
    """At the points with the lowest thresholds, it reads the flat run with the fewest groups."""
    models = {key: p.model for key, p in study.points.items() if can_splinter(p.model)}
    keys = sorted(models, key=lambda key: models[key]._typical_threshold)[:_POINTS]
    if not keys:
        return
    from opdyn._assemble.states import stored_state  # xarray and Numba are slow to import
    from opdyn._run.uncounted import uncounted

    store = Store(path)
    stored = store.runs()
    stored = stored[stored["status"] == DONE]
    for key, span in zip(keys, rows_of(stored, keys), strict=True):
        verdicts, which = distinct_verdicts(stored[span])
        flat = [k for k, verdict in enumerate(verdicts) if verdict.kind == "flat"]
        if flat:
            fewest = min(flat, key=lambda k: verdicts[k].groups or 0)
            row = stored[span][np.argmax(which == fewest)]
            state = stored_state(store, models[key], row)
            if notice := uncounted(models[key], state, verdicts[fewest]):
                _log.warning(f"{path}: in run {point_name(key)}-{row['replicate']}, {notice}")
                return
