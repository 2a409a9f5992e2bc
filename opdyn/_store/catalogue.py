"""What a store is about: its points, what they share, and who has written to it."""

import functools
import platform
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any, Self

import numpy as np

from opdyn._digests import dynamics_digest
from opdyn._errors import Mismatch
from opdyn._model.grid import Cell, Grid
from opdyn._model.model import RELEASED_PARAMETERS, Model
from opdyn._model.parameters import digest
from opdyn._model.point import Point
from opdyn._model.record import Record
from opdyn._model.scope import Scope, within
from opdyn._model.state import State
from opdyn._model.stop import Stop
from opdyn._model.study import Study
from opdyn._rules.built_in import RELEASED_MEASURES
from opdyn._rules.frozen import FrozenRule
from opdyn._store.index import Index
from opdyn._store.schema import Schema
from opdyn._version import DYNAMICS_VERSION, VERSION

_LIBRARIES = ("numpy", "numba", "llvmlite", "scipy", "zarr", "xarray", "distributed")


@dataclass(frozen=True)
class Catalogue:
    grid: Grid
    shared: Point  # all of a point but its model and its measures
    schema: Schema
    rules: dict[str, FrozenRule]  # by name; their code is here to be read, and is never run
    dynamics_version: int
    history: list[dict[str, Any]]
    checked: dict[str, str]  # for each set of parts, the last code known to give its runs
    drops_states: bool = False  # whether some run may lack its state

    @classmethod
    def of(cls, study: Study) -> Self:
        points = list(study.points.values())
        traits = (name for point in points for name in point.model.traits)
        schema = Schema().with_more(traits, (rule.name for rule in points[0].measures))
        rules = {rule.name: rule for point in reversed(points) for rule in point.rules}
        shared = replace(points[0], model=Model(), measures=())
        checked = {parts_of(point.model): dynamics_digest() for point in points}
        made_by = DYNAMICS_VERSION, [_provenance()], checked
        return cls(study.grid, shared, schema, rules, *made_by, not study.keeps_states)

    @functools.cached_property
    def cells(self) -> dict[int, Cell]:
        """One for each point, by its key."""
        return {cell.key: cell for cell in self.grid.cells}

    @property
    def format_version(self) -> int:
        """The lowest that holds it, so that older releases read all the stores that they can."""
        initial, cells = self.shared.initial, self.grid.cells
        newer = (
            self.rules.keys() - set(RELEASED_MEASURES)
            or self.schema != Schema()
            or self.drops_states
            or self.shared.stop.until == "converged"
            or (initial and initial.x is None)
            or any(cell.parameters.keys() - set(RELEASED_PARAMETERS) for cell in cells)
        )
        return 2 if newer else 1

    @property
    def networks(self) -> set[str]:
        """The digests of the user's networks."""
        named = (c.parameters.get(name) for c in self.grid.cells for name in ("network", "roam"))
        return {network["digest"] for network in named if network and "digest" in network}

    def extended(self, new: "Catalogue", done: Index | None) -> "Catalogue":
        """With the new points too, unless their runs would be unlike the `done` ones.

        Without those, every rule counts as used.
        """
        edited = self._edited_rules(new, done)
        theirs = new.terms()
        for name, ours in self.terms().items():
            if ours != theirs[name]:
                raise Mismatch(name, ours, theirs[name])
        kept = tuple(cell for cell in self.grid.cells if not edited & cell.parameters.keys())
        last = {**self.history[-1], "time": ""}
        news = [e for e in new.history if e not in self.history and {**e, "time": ""} != last]
        return replace(
            new,
            grid=replace(self.grid, cells=kept).joined(new.grid),
            schema=self.schema.with_more(new.schema.traits, new.schema.measures),
            rules=self.rules | new.rules,
            history=self.history + news,
            checked=self.checked | new.checked,
            drops_states=self.drops_states or new.drops_states,
        )

    def terms(self) -> dict[str, Any]:
        """What all runs in a store must have in common, in words."""
        shared = self.shared
        initial, links, record = shared.initial, shared.links, shared.record
        terms = {
            "dynamics_version": self.dynamics_version,
            "seed": shared.seed,
            "steps": shared.stop.steps,
            "until": shared.stop.until and str(shared.stop.until),
            "tolerance": shared.stop.tolerance,
            "initial": initial and f"{len(initial)} agents (digest {initial._digest()})",
            "links": None if links is None else f"{len(links)} links (digest {_digest(links)})",
            "record.observables": record and [rule.name for rule in record.observables],
            "record.steps": record
            and f"{len(record.steps)} steps (digest {_digest(record.steps)})",
        }
        return {name: "not set" if term is None else term for name, term in terms.items()}

    def as_json(self) -> dict[str, Any]:
        shared = self.shared
        arrays = shared.initial.arrays() if shared.initial else {}
        later = {"tolerance"} if shared.stop.tolerance is None else set()
        return {
            "dynamics_version": self.dynamics_version,
            "history": self.history,
            "checked": self.checked,
            "drops_states": self.drops_states,
            "seed": shared.seed,
            "stop": shared.stop.model_dump(exclude=later),
            "record": shared.record and shared.record.model_dump(),
            "initial": {name: array.tolist() for name, array in arrays.items()} or None,
            "links": None if shared.links is None else shared.links.tolist(),
            "traits": self.schema.traits,
            "measures": self.schema.measures,
            "rules": {name: rule.as_json() for name, rule in self.rules.items()},
            "axes": self.grid.axes,
            "coupled": self.grid.coupled,
            "cells": [cell._asdict() for cell in self.grid.cells],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        rules = {n: FrozenRule.from_json(n, entry) for n, entry in data.get("rules", {}).items()}
        with within(Scope(rules=by_lower_name(rules.values()))):
            stop, record = Stop(**data["stop"]), data["record"] and Record(**data["record"])
        initial = data["initial"] and State._from_arrays(data["initial"])
        links = None if data["links"] is None else np.array(data["links"], np.int32).reshape(-1, 2)
        shared = Point(Model(), data["seed"], stop, initial, links, record)
        cells = tuple(Cell(**cell) for cell in data["cells"])
        return cls(
            Grid(tuple(data["axes"]), tuple(data["coupled"]), cells),
            shared,
            Schema(tuple(data.get("traits", ())), tuple(data.get("measures", ()))),
            {rule.name: rule for rule in shared.rules} | rules,
            data["dynamics_version"],
            data["history"],
            data.get("checked", {}),
            data.get("drops_states", False),
        )

    def _edited_rules(self, new: "Catalogue", done: Index | None) -> set[str]:
        """A rule may change for as long as no finished run has used it."""
        edited = set()
        for name in self.rules.keys() & new.rules.keys():
            old, now = self.rules[name], new.rules[name]
            if old.digest == now.digest and (old == now or old.kind != "measure"):
                continue
            if done is not None and not self._is_used(old, done):
                edited.add(name.lower())
            elif old.digest == now.digest:
                cure = "change it back, or use a new store"
                asked = f"{old.kind} {old} is in the store, but {now} is asked for; {cure}"
                raise Mismatch(old.kind, old, now, asked)
            else:
                cure = "rename it" if self.schema.measures.count(name) else "use a new store"
                raise Mismatch(
                    f"the code of {old.kind} {name}",
                    old.digest,
                    now.digest,
                    f"the code of {old.kind} {name}, or of a helper or constant that it uses, "
                    f"has changed since the stored runs were made; change it back, or {cure}",
                )
        return edited

    def _is_used(self, rule: FrozenRule, done: Index) -> bool:
        if rule.name in (shared.name for shared in self.shared.rules):
            return bool(done.finished_points)
        if rule.name in self.schema.measures:
            return bool(done.columns & self.schema.measure_bit(rule.name))
        keys = [cell.key for cell in self.grid.cells if rule.name.lower() in cell.parameters]
        return not done.finished_points.isdisjoint(keys)


def parts_of(model: Model) -> str:
    return ", ".join(sorted(model._part_names)) or "the paper's model"


def by_lower_name(rules: Iterable[FrozenRule]) -> dict[str, Any]:
    return {rule.name.lower(): rule for rule in rules}


def _digest(numbers: Any) -> str:
    return f"{digest(np.asarray(numbers).tolist()):016x}"


def _provenance() -> dict[str, Any]:
    return {
        "time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "opdyn": VERSION,
        "dynamics_digest": dynamics_digest(),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        **{name: metadata.version(name) for name in _LIBRARIES},
    }
