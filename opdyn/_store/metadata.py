"""What a store is about: its points, what they share, and which software has written to it.

This is the content of `log/study.json`. A sweep or a merge joins its own metadata to the store's,
and is refused here if its runs would be unlike the stored ones.
"""

import functools
import importlib.metadata
import platform
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from opdyn._digests import dynamics_digest
from opdyn._errors import InputError, Mismatch
from opdyn._model.graph import lists_to_tuples
from opdyn._model.grid import CASE, Cell, Grid, look_up
from opdyn._model.identity import RULE_CODE, digest, feature_names
from opdyn._model.keys import NETWORK_KEYS
from opdyn._model.model import DEFAULTS, Model
from opdyn._model.point import Average, Point, Record, Stop
from opdyn._model.schedules import SCHEDULES
from opdyn._model.scope import Scope, within
from opdyn._model.state import start_as_json, start_digest, start_from_json
from opdyn._model.study import Study
from opdyn._model.verdict import OUTCOME_MEANINGS
from opdyn._rules.frozen import FrozenRule
from opdyn._store.files import LOG, ZARR_JSON
from opdyn._store.log import Index
from opdyn._store.rows import EXTENTS
from opdyn._store.schema import Samples, Schema, Values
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
ROUNDS_MEANING = "the run's length in rounds, in which each agent has one turn on average"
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
    # For each final measure that has been edited, where its new values begin among the samples.
    edited_at: dict[str, int]
    store_id: str  # random, so that it tells the store from another that takes its place

    @classmethod
    def of(cls, study: Study) -> Self:
        """Return the metadata of a new store for this study."""
        points = list(study.points.values())
        traits = (name for point in points for name in point.model.traits)
        shared = replace(points[0], model=Model(), measures=())
        return cls(
            grid=study.grid,
            shared=shared,
            schema=_schema_for(shared, traits, (rule.name for rule in points[0].measures)),
            rules={rule.name: rule for point in reversed(points) for rule in point.rules},
            dynamics_version=DYNAMICS_VERSION,
            history=[_describe_software()],
            checked={parts_of(point.model): dynamics_digest() for point in points},
            drops_states=not study.keeps_states,
            edited_at={},
            store_id="",
        )

    @functools.cached_property
    def cells(self) -> dict[int, Cell]:
        """One cell of the grid for each point, by the point's key."""
        return {cell.key: cell for cell in self.grid.cells}

    @functools.cached_property
    def opinion_dimensions(self) -> dict[int, int]:
        """The length of an opinion at each point where opinions are vectors, by the point's key."""
        lengths = {c.key: look_up(c.parameters, "opinions.dimensions") for c in self.grid.cells}
        return {key: length for key, length in lengths.items() if length}

    @functools.cached_property
    def opinion_shape(self) -> tuple[int, ...]:
        """The shape of the longest opinion at any point, which is () if none is a vector."""
        return max(((length,) for length in self.opinion_dimensions.values()), default=())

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

    def for_new_store(self) -> Self:
        """Return this metadata with an id of its own, and without another store's past edits."""
        return replace(self, store_id=uuid.uuid4().hex, edited_at={})

    def is_parameter(self, key: str) -> bool:
        """Return whether some point has a value for a key of the model, or the sweep varies it.

        Where a user's rule is named like the key, that value holds the rule's parameters instead.
        """
        return key in self.grid.axes + self.grid.coupled or any(
            key in cell.parameters and key not in cell.parameters.get(RULE_CODE, ())
            for cell in self.grid.cells
        )

    def free_name(self, name: str) -> str:
        """Return a name for something of opdyn's, with underscores added if a measure has it."""
        return self.free_name(f"{name}_") if name in self.schema.variables else name

    def index_name(self, name: str) -> str:
        """Return the name of the dimension along which a measure's or an opinion's entries lie."""
        return self.free_name(f"{name}_index")

    def steps_per_round(self, key: int) -> int:
        """Return the steps in a round at a point. It builds no `Model`, which is far slower."""
        value = self.cells[key].value
        schedule = "pairwise" if value("interaction") == "deffuant" else value("schedule")
        return SCHEDULES[schedule]().steps_per_round(value("n_agents"))

    def has_measure(self, rows: np.ndarray | np.void, name: str) -> np.ndarray:
        """Return, for each row, whether its run has a final measure as that is now written."""
        is_stored = rows["columns"] & self.schema.measure_bit(name) != 0
        return is_stored & (rows["first_sample"] >= self.edited_at.get(name, 0))

    def samples(self, row: np.void, values: Values) -> Samples:
        """Return the samples among a finished run's values, but for measures edited since."""
        flat, outdated = values.get("samples", np.zeros(0)), self.outdated_variables(row)
        samples = self.schema.unpack(int(row["columns"]), flat)
        return {name: values for name, values in samples.items() if name not in outdated}

    def outdated_variables(self, row: np.void) -> set[str]:
        """Return the variables whose values in a run are from before their measure was edited."""
        outdated = (name for name in self.edited_at if not self.has_measure(row, name))
        return set(map(self.schema.final_name, outdated))

    def extended(self, new: "StudyMetadata", done: Index | None) -> "StudyMetadata":
        """Return this metadata joined with `new`, or raise if their runs would be unlike.

        Two kinds of edit are allowed. If a final measure differs, its stored values count no more.
        If a rule differs that no run in `done` has used, its old points are dropped. If `done` is
        None, no rule may differ.
        """
        edited = self._edited_rules(new, done)
        remeasured = sorted(edited & set(self.schema.measures))
        edited_at = dict.fromkeys(remeasured, done.ends["sample"]) if done is not None else {}
        dropped = {name.lower() for name in edited.difference(remeasured)}
        self._check_shared_settings(new)
        kept = tuple(cell for cell in self.grid.cells if not dropped & cell.parameters.keys())
        last = {**self.history[-1], "time": ""}
        writers = [w for w in new.history if w not in self.history and {**w, "time": ""} != last]
        return replace(
            new,
            grid=replace(self.grid, cells=kept).joined(new.grid),
            schema=self.schema.with_more(new.schema.traits, new.schema.measures),
            rules=self.rules | new.rules,
            dynamics_version=max(self.dynamics_version, new.dynamics_version),
            history=self.history + writers,
            checked=self.checked | new.checked,
            drops_states=self.drops_states or new.drops_states,
            edited_at=self.edited_at | edited_at,
            store_id=self.store_id,
        )

    def check_not_newer(self, path: Path) -> None:
        """Refuse to add to, or merge, the store at `path` if a newer release has made its runs."""
        if self.dynamics_version > DYNAMICS_VERSION:
            raise InputError(
                f"{path}: has runs of dynamics_version {self.dynamics_version}, newer than this "
                f"release's {DYNAMICS_VERSION}; upgrade opdyn"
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
        keys = (name for name in DEFAULTS if self.is_parameter(name))
        taken = (*MEANINGS, *Schema().columns, *EXTENTS[:2], *keys, CASE, LOG, ZARR_JSON)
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
            "edited_at": self.edited_at,
            "store_id": self.store_id,
            "seed": shared.seed,
            "stop": shared.stop.model_dump(),
            "record": shared.record and shared.record.model_dump(),
            "average": shared.average and shared.average.model_dump(),
            "initial": shared.initial and start_as_json(shared.initial),
            "links": None if shared.links is None else shared.links.tolist(),
            "link_names": shared.link_names,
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
            average = data["average"] and Average(**data["average"])
        initial = data["initial"] and start_from_json(data["initial"])
        links = None if data["links"] is None else np.array(data["links"], np.int32).reshape(-1, 2)
        names = lists_to_tuples(data["link_names"])
        shared = Point(Model(), data["seed"], stop, initial, links, record, (), average, names)
        cells = tuple(Cell(**cell) for cell in data["cells"])
        return cls(
            grid=Grid(tuple(data["axes"]), tuple(data["coupled"]), cells),
            shared=shared,
            schema=_schema_for(shared, data["traits"], data["measures"]),
            rules={rule.name: rule for rule in shared.rules} | rules,
            dynamics_version=data["dynamics_version"],
            history=data["history"],
            checked=data["checked"],
            drops_states=data["drops_states"],
            edited_at=data["edited_at"],
            store_id=data["store_id"],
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
        for name in self.schema.recorded:
            yield name, f"the recorded measure {name}"
        for name in self.schema.averaged:
            yield f"average_{name}", f"the average of {name}"
        for name in self.schema.measures:
            yield self.schema.final_name(name), f"the measure {name}"

    def _shared_settings(self) -> dict[str, Any]:
        """Return what all runs in a store must have in common, in words for a message."""
        shared = self.shared
        initial, links = shared.initial, shared.links
        record, average = shared.record, shared.average
        recorded = record and f"{len(record.steps)} steps (digest {_digest(record.steps)})"
        settings = {
            "seed": shared.seed,
            "steps": shared.stop.steps,
            "rounds": shared.stop.rounds,
            "until": shared.stop.until and str(shared.stop.until),
            "tolerance": shared.stop.tolerance,
            "initial": initial and f"{len(initial)} agents (digest {start_digest(initial)})",
            "links": None if links is None else f"{len(links)} links (digest {_digest(links)})",
            "record.observables": record and [rule.name for rule in record.observables],
            "record.steps": recorded,
            "average.observables": average and [rule.name for rule in average.observables],
            "average.burn_in": average and average.burn_in,
            "average.every": average and average.every,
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
        """Return the names of the rules that differ in `new`.

        Raise Mismatch if the runs in `done` forbid one of these edits. None forbids them all.
        """
        edited = set()
        for name in self.rules.keys() & new.rules.keys():
            old, now = self.rules[name], new.rules[name]
            if old.digest == now.digest and (old == now or old.kind != "measure"):
                continue
            if done is not None and not self._is_binding(old, now, done):
                edited.add(name)
            elif old.digest == now.digest:
                cure = "change it back, or use a new store"
                asked = f"{old.kind} {old} is in the store, but {now} is asked for; {cure}"
                raise Mismatch(old.kind, old, now, asked)
            else:
                raise Mismatch(
                    f"the code of {old.kind} {name}",
                    old.digest,
                    now.digest,
                    f"the code of {old.kind} {name}, or of a helper or constant that it uses, "
                    f"has changed since the stored runs were made; change it back, "
                    "or use a new store",
                )
        return edited

    def _is_binding(self, rule: FrozenRule, new: FrozenRule, done: Index) -> bool:
        """Return whether the finished runs in `done` forbid putting `new` in a stored rule's place.

        They do if one of them called the rule along the way. A final measure can make way only for
        another measure, which takes over its bit in the rows.
        """
        if rule.name in (shared.name for shared in self.shared.rules):
            return bool(done.finished_points)
        if rule.name in self.schema.measures:
            return new.kind != "measure"
        keys = [cell.key for cell in self.grid.cells if rule.name.lower() in cell.parameters]
        return not done.finished_points.isdisjoint(keys)


def _schema_for(shared: Point, traits: Iterable[str], measures: Iterable[str]) -> Schema:
    """Return the schema for these traits and final measures, with what `shared` samples."""
    return Schema(
        recorded=tuple(rule.name for rule in shared.observables),
        n_steps=len(shared.record.steps) if shared.record else 0,
        averaged=tuple(rule.name for rule in shared.average.observables) if shared.average else (),
    ).with_more(traits, measures)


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
