"""The store behind a dataset, for what its variables do not hold: networks and dropped states."""

import logging
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from opdyn._assemble.recompute import recomputed_state
from opdyn._errors import InputError
from opdyn._model.model import Model
from opdyn._model.parameters import digest
from opdyn._model.point import Point
from opdyn._model.state import State
from opdyn._rules.frozen import FrozenRule
from opdyn._store.index import Index
from opdyn._store.points import point_of, rules_lacking
from opdyn._store.rows import has_state
from opdyn._store.schema import Values, to_state
from opdyn._store.store import Store

_log = logging.getLogger(__name__)


class Origin:
    def __init__(self, store: Store, index: Index, rules: Iterable[FrozenRule] = ()) -> None:
        """`rules` are those of the user's that may run."""
        self.store, self._index, self._rules = store, index, tuple(rules)
        self._points: dict[int, Point] = {}
        self._has_said_so = False

    def __deepcopy__(self, _: Any) -> Self:
        return self  # xarray copies a dataset's encoding

    def values(self, row: np.void) -> Values:
        """Those of a finished run's final state."""
        if has_state(row):
            return self.store.values(row)
        if (key := int(row["point"])) not in self._points:
            self._points[key] = point_of(self.store, key, self._rules)
        if lacking := rules_lacking(point := self._points[key]):
            raise InputError(
                f"{self.store.path}: kept only verdicts, and its states need your rule "
                f"{lacking[0]}; in Python, give open_results rules='FILE.py', "
                "or sweep again with keep: states"
            )
        if not self._has_said_so:
            _log.warning(f"{self.store.path}: kept only verdicts, so states are computed again")
            self._has_said_so = True
        return recomputed_state(point, row)

    def dropped_state(self, model: Model, replicate: int) -> Values:
        entry = self._index.find(digest(model._identity), np.array([replicate]))
        return self.values(self._index.take(entry)[0])

    def state(self, model: Model, replicate: int, values: Values) -> State:
        if model._space != "network":
            return to_state(values)
        from opdyn._simulation.starts import on_its_network  # Numba is slow to import

        return on_its_network(to_state(values), model, self.store.catalogue.shared.seed, replicate)
