"""Code that has changed without a new dynamics version must still repeat the stored runs."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from opdyn._digests import dynamics_digest
from opdyn._errors import InputError
from opdyn._rules.frozen import FrozenRule
from opdyn._store.catalogue import parts_of
from opdyn._store.index import Index
from opdyn._store.rows import DONE
from opdyn._store.store import Store

_RUNS_A_SET = 3
_CANDIDATES_A_POINT = 1000


def spot_checked(
    store: Store, index: Index, rules: Iterable[FrozenRule], used: Collection[str] | None = None
) -> dict[str, str]:
    """For each stored set of parts, the last code known to give its runs.

    It replays a few cheap runs of each set that `rules` allow, if it has one of the `used` parts.
    """
    before, now, rules = store.catalogue.checked, dynamics_digest(), list(rules)
    if set(before.values()) == {now} or not index.finished_points:
        return {}
    from opdyn._sweep.replay import repeats

    at_hand, shared = {rule.name for rule in rules}, store.catalogue.shared
    own_stop = [shared.stop.until] if isinstance(shared.stop.until, FrozenRule) else []
    candidates, checked = defaultdict(list), {}
    for key, cell in store.catalogue.cells.items():
        model = store.model(cell)
        parts, names = parts_of(model), model._part_names
        checked[parts] = before.get(parts, "")
        can_run = {rule.name for rule in (*model._rules, *own_stop) if rule.digest} <= at_hand
        if checked[parts] != now and can_run and (used is None or not names or names & set(used)):
            rows = index.take(np.r_[index.span(key)][:_CANDIDATES_A_POINT])
            rows = rows[rows["status"] == DONE]
            candidates[parts].append((rows, rows["steps"] * float(model.n_agents)))
    for parts, found in candidates.items():
        rows, costs = map(np.concatenate, zip(*found, strict=True))
        rows = rows[np.argsort(costs, kind="stable")]
        for row in rows[: len(rows) // 2 + 1][:: len(rows) // (2 * _RUNS_A_SET) + 1]:
            if not repeats(store, row, rules):
                raise InputError(
                    f"this code no longer repeats the stored runs of {parts}; use a new store"
                )
        checked[parts] = now
    return checked
