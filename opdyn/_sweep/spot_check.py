"""Code that has changed without a new dynamics version must still repeat the stored runs."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from opdyn._errors import InputError
from opdyn._spec.study import Study
from opdyn._store.catalogue import Catalogue, parts_of
from opdyn._store.store import Store

_RUNS_A_SET = 3


def spot_checked(store: Store, done: np.ndarray, study: Study, catalogue: Catalogue) -> Catalogue:
    """Replays a few cheap runs of each stored set of parts that overlaps with the study's."""
    before, now = store.catalogue, catalogue.history[-1]["dynamics_digest"]
    if set(before.checked.values()) == {now} or not len(done):
        return catalogue
    from opdyn._sweep.replay import repeats

    rules = [rule for point in study.points.values() for rule in point.rules]
    used = frozenset().union(*(point.model._part_names for point in study.points.values()))
    keys, checked = defaultdict(list), {}
    for cell in before.grid.cells:
        model = store.model(cell)
        parts, names = parts_of(model), model._part_names
        checked[parts] = before.checked.get(parts, "")
        can_run = {rule.name for rule in model._rules if rule.digest} <= used
        if checked[parts] != now and can_run and (names & used or not names):
            keys[parts].append(cell.key)
    for parts, its_keys in keys.items():
        own = done[np.isin(done["point"], its_keys)]
        own = own[np.argsort(own["steps"] * own["agents"].astype(float), kind="stable")]
        for row in own[: len(own) // 2 + 1][:: len(own) // (2 * _RUNS_A_SET) + 1]:
            if not repeats(store, row, rules):
                raise InputError(
                    f"this code no longer repeats the stored runs of {parts}; use a new store"
                )
        checked[parts] = now
    return replace(catalogue, checked=catalogue.checked | checked)
