"""What a close-up is made from."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from opdyn._assemble.states import model_of
from opdyn._files.settings import settings_from
from opdyn._model.fields import Spec, Whole
from opdyn._model.model import Model, Seed
from opdyn._model.point import Point
from opdyn._paper.report.claims import Claim


class Rare(Spec):
    """A run that a larger sweep found."""

    label: str
    model: Model
    seed: Seed
    replicate: Whole


class _RareFile(Spec):
    examples: list[Rare]


@dataclass(frozen=True)
class Source:
    name: str
    runs: xr.Dataset
    shared: Point
    claims: list[Claim]
    rare: list[Rare]
    threads: int

    def point(self, runs: xr.Dataset) -> Point:
        return replace(self.shared, model=model_of(runs), record=None)

    def rare_runs(self, point: Point, label: str) -> list[tuple[Point, int, dict[str, Any]]]:
        return [
            (replace(point, seed=rare.seed), rare.replicate, _rare_note(rare))
            for rare in self.rare
            if (rare.label, rare.model) == (label, point.model)
        ]


def read_rare(path: Path) -> list[Rare]:
    with settings_from(path) as fields:
        return _RareFile(**fields).examples


def _rare_note(rare: Rare) -> dict[str, Any]:
    return {"run": f"seed {rare.seed}, replicate {rare.replicate}", "borrowed": True}
