"""What a store is about: its points, what they share, and who has written to it."""

import platform
import time
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any, Self

import numpy as np

from opdyn._digests import dynamics_digest
from opdyn._errors import InputError
from opdyn._spec.grid import Cell, Grid
from opdyn._spec.model import DEFAULTS, Model, digest, model_from
from opdyn._spec.point import Point
from opdyn._spec.record import Record
from opdyn._spec.state import State
from opdyn._spec.stop import Stop
from opdyn._spec.study import Study
from opdyn._version import DYNAMICS_VERSION, VERSION

_LIBRARIES = ("numpy", "numba", "llvmlite", "scipy", "zarr", "xarray", "distributed")


@dataclass(frozen=True)
class Catalogue:
    grid: Grid
    shared: Point  # all of a point but its model
    dynamics_version: int
    history: list[dict[str, Any]]

    @classmethod
    def of(cls, study: Study) -> Self:
        shared = replace(next(iter(study.points.values())), model=Model())
        return cls(study.grid, shared, DYNAMICS_VERSION, [_provenance()])

    def point(self, cell: Cell) -> Point:
        return replace(self.shared, model=model_from(cell.parameters))

    def extended(self, new: "Catalogue") -> "Catalogue":
        """With the new points too, unless their runs would be unlike those in the store."""
        theirs = new._terms()
        for name, ours in self._terms().items():
            if ours != theirs[name]:
                raise InputError(
                    f"{name} is {ours} in the store, but {theirs[name]} here; "
                    "change it back, or use a new store"
                )
        same_software = {**self.history[-1], "time": ""} == {**new.history[0], "time": ""}
        history = self.history if same_software else self.history + new.history
        return replace(new, grid=self.grid.joined(new.grid), history=history)

    def as_json(self) -> dict[str, Any]:
        shared = self.shared
        arrays = shared.initial.arrays() if shared.initial else {}
        return {
            "dynamics_version": self.dynamics_version,
            "history": self.history,
            "seed": shared.seed,
            "stop": shared.stop.model_dump(),
            "record": shared.record and shared.record.model_dump(),
            "initial": {name: array.tolist() for name, array in arrays.items()} or None,
            "links": None if shared.links is None else shared.links.tolist(),
            "axes": self.grid.axes,
            "coupled": self.grid.coupled,
            "cells": [cell._asdict() for cell in self.grid.cells],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        # A parameter that is newer than the store has its default.
        cells = (Cell(c["key"], DEFAULTS | c["parameters"], c["given"]) for c in data["cells"])
        shared = Point(
            Model(),
            data["seed"],
            Stop(**data["stop"]),
            data["initial"] and State(**data["initial"]),
            None if data["links"] is None else np.array(data["links"], np.int32).reshape(-1, 2),
            data["record"] and Record(**data["record"]),
        )
        grid = Grid(tuple(data["axes"]), tuple(data["coupled"]), tuple(cells))
        return cls(grid, shared, data["dynamics_version"], data["history"])

    def _terms(self) -> dict[str, Any]:
        """What all runs in a store must have in common, in words."""
        shared = self.shared
        initial, links, record = shared.initial, shared.links, shared.record
        terms = {
            "dynamics_version": self.dynamics_version,
            "seed": shared.seed,
            "steps": shared.stop.steps,
            "until": shared.stop.until,
            "initial": initial and f"{len(initial)} agents (digest {initial._digest()})",
            "links": None if links is None else f"{len(links)} links (digest {_digest(links)})",
            "record.observables": record and list(record.observables),
            "record.steps": record
            and f"{len(record.steps)} steps (digest {_digest(record.steps)})",
        }
        return {name: "not set" if term is None else term for name, term in terms.items()}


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
