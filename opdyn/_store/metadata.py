"""What a store is about: its points, what they share, and which software has written to it.

This is the content of `log/study.json`. A sweep or a merge joins its own metadata to the store's,
and is refused here if its runs would be unlike the stored ones.
"""

import functools
import importlib.metadata
import platform
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from opdyn._digests import dynamics_digest
from opdyn._errors import InputError, Mismatch
from opdyn._model.grid import CASE, Cell, Grid
from opdyn._model.identity import digest, feature_names
from opdyn._model.keys import NETWORK_KEYS
from opdyn._model.model import DEFAULTS, Model
from opdyn._model.point import Point, Record, Stop
from opdyn._model.scope import Scope, within
from opdyn._model.state import start_as_json, start_digest, start_from_json
from opdyn._model.study import Study
from opdyn._model.verdict import OUTCOME_MEANINGS
from opdyn._rules.frozen import FrozenRule
from opdyn._store.files import LOG, ZARR_JSON
from opdyn._store.log import Index
from opdyn._store.rows import EXTENTS, Schema
from opdyn._version import DYNAMICS_VERSION, VERSION

# The variables that any dataset may have, beside parameters, measures and final states.
MEANINGS = {
    **OUTCOME_MEANINGS,
    "error": "what a failed run raised",
    "first_agent": "where the run's n_agents values begin in x, y and opinion",
    "first_link": "where the run's n_links values begin in link_from and link_to",
    "n_links": "links in the final network",
    "point": "with a hyphen and the replicate, the name of a run",
    "run": "the name to replay it by",
    "model": "all parameters, as JSON",
    "replicate": "the number of a run at its point",
    "step": "the recorded steps",
}
_LIBRARIES = ("numpy", "numba", "llvmlite", "scipy", "zarr", "xarray", "distributed")
_LONGEST_NAME = 255  # bytes, in the name of a folder


@dataclass(frozen=True)
class StudyMetadata:
    """All that a store knows but for its runs."""

    grid: Grid
    shared: Point  # all of a point but its model and its measures
    schema: Schema
    rules: dict[str, FrozenRule]  # by name; their code is here to be read, and is never run
    dynamics_version: int  # it gives every run that counts, whichever version computed that
    history: list[dict[str, Any]]  # the software of each writer
    checked: dict[str, str]  # for each set of parts, the last code known to give its runs
    drops_states: bool  # whether some run may lack its state

    @classmethod
    def of(cls, study: Study) -> Self:
        """Return the metadata of a new store for this study."""
        points = list(study.points.values())
        traits = (name for point in points for name in point.model.traits)
        return cls(
            grid=study.grid,
            shared=replace(points[0], model=Model(), measures=()),
            schema=Schema().with_more(traits, (rule.name for rule in points[0].measures)),
            rules={rule.name: rule for point in reversed(points) for rule in point.rules},
            dynamics_version=DYNAMICS_VERSION,
            history=[_describe_software()],
            checked={parts_of(point.model): dynamics_digest() for point in points},
            drops_states=not study.keeps_states,
        )

    @functools.cached_property
    def cells(self) -> dict[int, Cell]:
        """One cell of the grid for each point, by the point's key."""
        return {cell.key: cell for cell in self.grid.cells}

    @property
    def networks(self) -> set[str]:
        """The digests of the user's own networks."""
        named = (c.parameters.get(name) for c in self.grid.cells for name in NETWORK_KEYS)
        return {network["digest"] for network in named if network and "digest" in network}

    @property
    def start_arrays(self) -> dict[str, np.ndarray]:
        """The initial state and links, if the sweep gave any, by their names in the dataset."""
        arrays = self.shared.initial.arrays() if self.shared.initial else {}
        arrays |= {} if self.shared.links is None else {"links": self.shared.links}
        return {f"start_{name}": array for name, array in arrays.items()}

    def final_name(self, measure: str) -> str:
        """Return the dataset's name for a final measure: final_NAME if a series has NAME."""
        is_recorded = measure in (rule.name for rule in self.shared.rules)
        return f"final_{measure}" if is_recorded else measure

    def extended(self, new: "StudyMetadata", done: Index | None) -> "StudyMetadata":
        """Return this metadata joined with `new`, or raise if their runs would be unlike.

        A rule may have been edited if none of the runs in `done` has used it. Its old points are
        then dropped. If `done` is None, every rule counts as used.
        """
        if (version := max(self.dynamics_version, new.dynamics_version)) > DYNAMICS_VERSION:
            raise InputError(
                f"has runs of dynamics_version {version}, newer than this release's "
                f"{DYNAMICS_VERSION}; upgrade opdyn"
            )
        edited = self._edited_rules(new, done)
        self._check_shared_settings(new)
        kept = tuple(cell for cell in self.grid.cells if not edited & cell.parameters.keys())
        last = {**self.history[-1], "time": ""}
        writers = [w for w in new.history if w not in self.history and {**w, "time": ""} != last]
        return replace(
            new,
            grid=replace(self.grid, cells=kept).joined(new.grid),
            schema=self.schema.with_more(new.schema.traits, new.schema.measures),
            rules=self.rules | new.rules,
            dynamics_version=version,
            history=self.history + writers,
            checked=self.checked | new.checked,
            drops_states=self.drops_states or new.drops_states,
        )

    def check_same_runs(self, other: "StudyMetadata") -> None:
        """Raise Mismatch unless a run at one point is the same in both stores, rules apart.

        A sweep may raise `max_steps`, since it can compute runs again. A copy cannot.
        """
        ours, theirs = (one.shared.stop.max_steps or "not set" for one in (self, other))
        if ours != theirs:
            raise Mismatch("max_steps", ours, theirs)
        self._check_shared_settings(other)

    def check_names(self, ignore_case: bool) -> None:
        """Refuse a user's name that is too long for a folder, or that another variable needs.

        Each variable is a folder, so on some file systems upper and lower case are the same.
        """
        fold = str.casefold if ignore_case else str
        taken = (*MEANINGS, *Schema().columns, *EXTENTS[:2], *DEFAULTS, CASE, LOG, ZARR_JSON)
        owners = dict.fromkeys(taken, "opdyn itself")
        for name, owner in self._users_names():
            if len(name.encode()) > _LONGEST_NAME:
                raise InputError(f"{owner:.80}: the name is too long for a store; shorten it")
            if (first := owners.setdefault(fold(name), owner)) != owner:
                raise InputError(
                    f"{owner} would be stored as {name}, but {first} needs that name; "
                    "rename yours, or if it is stored already, use a new store"
                )

    def as_json(self) -> dict[str, Any]:
        """Return the content of `study.json`."""
        shared = self.shared
        return {
            "dynamics_version": self.dynamics_version,
            "history": self.history,
            "checked": self.checked,
            "drops_states": self.drops_states,
            "seed": shared.seed,
            "stop": shared.stop.model_dump(),
            "record": shared.record and shared.record.model_dump(),
            "initial": shared.initial and start_as_json(shared.initial),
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
        """Return the metadata that `as_json` wrote."""
        pythons = [writer["python"] for writer in data["history"]]  # which made a rule's bytecode
        rules = {n: FrozenRule.from_json(n, entry, pythons) for n, entry in data["rules"].items()}
        with within(Scope(rules=by_lower_name(rules.values()))):
            stop, record = Stop(**data["stop"]), data["record"] and Record(**data["record"])
        initial = data["initial"] and start_from_json(data["initial"])
        links = None if data["links"] is None else np.array(data["links"], np.int32).reshape(-1, 2)
        shared = Point(Model(), data["seed"], stop, initial, links, record)
        cells = tuple(Cell(**cell) for cell in data["cells"])
        return cls(
            grid=Grid(tuple(data["axes"]), tuple(data["coupled"]), cells),
            shared=shared,
            schema=Schema(tuple(data["traits"]), tuple(data["measures"])),
            rules={rule.name: rule for rule in shared.rules} | rules,
            dynamics_version=data["dynamics_version"],
            history=data["history"],
            checked=data["checked"],
            drops_states=data["drops_states"],
        )

    def _users_names(self) -> Iterator[tuple[str, str]]:
        """Yield each of the dataset's names that follows from a user's, and what it stands for."""
        for name, column in self.schema.columns.items():
            if name not in Schema().columns:
                yield name, column.meaning
        for name in self.start_arrays:
            yield name, f"the start's {name.removeprefix('start_')}"
        dotted = (name for cell in self.grid.cells for name in cell.dotted_names())
        for name in dict.fromkeys((*self.grid.axes, *self.grid.coupled, *dotted)):
            if name not in DEFAULTS:
                yield name, f"the parameter {name}"
        for rule in self.shared.record.observables if self.shared.record else ():
            yield rule.name, f"the recorded measure {rule.name}"
        for name in self.schema.measures:
            yield self.final_name(name), f"the measure {name}"

    def _shared_settings(self) -> dict[str, Any]:
        """Return what all runs in a store must have in common, in words for a message."""
        shared = self.shared
        initial, links, record = shared.initial, shared.links, shared.record
        settings = {
            "seed": shared.seed,
            "steps": shared.stop.steps,
            "until": shared.stop.until and str(shared.stop.until),
            "tolerance": shared.stop.tolerance,
            "initial": initial and f"{len(initial)} agents (digest {start_digest(initial)})",
            "links": None if links is None else f"{len(links)} links (digest {_digest(links)})",
            "record.observables": record and [rule.name for rule in record.observables],
            "record.steps": record
            and f"{len(record.steps)} steps (digest {_digest(record.steps)})",
        }
        return {name: "not set" if value is None else value for name, value in settings.items()}

    def _check_shared_settings(self, other: "StudyMetadata") -> None:
        """Raise Mismatch for the first of the shared settings in which the two differ."""
        stored, new = self.shared.initial, other.shared.initial
        if stored and new and start_digest(stored) == new._digest() != start_digest(new):
            raise Mismatch(
                *("initial", "a state by itself", "the end of a run"),
                "initial goes on with the run that made it, but the stored runs began afresh from "
                "the same agents; give opdyn.State(**state.arrays()), or use a new store",
            )
        theirs = other._shared_settings()
        for name, ours in self._shared_settings().items():
            if ours != theirs[name]:
                raise Mismatch(name, ours, theirs[name])

    def _edited_rules(self, new: "StudyMetadata", done: Index | None) -> set[str]:
        """Return the lower-case names of rules that differ in `new`. Raise Mismatch if one is used.

        Used means by a finished run in `done`. If that is None, every rule counts as used.
        """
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
                cure = "rename it" if name in self.schema.measures else "use a new store"
                raise Mismatch(
                    f"the code of {old.kind} {name}",
                    old.digest,
                    now.digest,
                    f"the code of {old.kind} {name}, or of a helper or constant that it uses, "
                    f"has changed since the stored runs were made; change it back, or {cure}",
                )
        return edited

    def _is_used(self, rule: FrozenRule, done: Index) -> bool:
        """Return whether any finished run in `done` was made or measured with a rule."""
        if rule.name in (shared.name for shared in self.shared.rules):
            return bool(done.finished_points)
        if rule.name in self.schema.measures:
            return bool(done.columns & self.schema.measure_bit(rule.name))
        keys = [cell.key for cell in self.grid.cells if rule.name.lower() in cell.parameters]
        return not done.finished_points.isdisjoint(keys)


def parts_of(model: Model) -> str:
    """Return the words for a model's set of parts, under which `checked` lists its code."""
    return ", ".join(sorted(feature_names(model))) or "the paper's model"


def by_lower_name(rules: Iterable[FrozenRule]) -> dict[str, Any]:
    """Return the rules by their names in lower case, as a `Scope` looks them up."""
    return {rule.name.lower(): rule for rule in rules}


def _digest(numbers: np.ndarray | tuple[int, ...]) -> str:
    """Return a short name for these numbers, by which a message tells two lists apart."""
    return f"{digest(np.asarray(numbers).tolist()):016x}"


def _describe_software() -> dict[str, str]:
    """Return an entry of a store's history: the time, and the versions that are running."""
    return {
        "time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "opdyn": VERSION,
        "dynamics_digest": dynamics_digest(),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        **{name: importlib.metadata.version(name) for name in _LIBRARIES},
    }
