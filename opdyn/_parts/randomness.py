"""The random streams of one run, each named for its purpose."""

from dataclasses import dataclass

import numpy as np

from opdyn._kernel.streams import uniforms
from opdyn._model.model import PAPER_PARAMETERS, Model
from opdyn._model.parameters import digest


@dataclass(frozen=True)
class Streams:
    root: int

    def key(self, purpose: str) -> np.uint64:
        return np.uint64(digest([self.root, purpose]))

    def uniform(self, purpose: str, count: int) -> np.ndarray:
        return uniforms(self.key(purpose), count)

    def integers(self, purpose: str, count: int, below: int) -> np.ndarray:
        return (self.uniform(purpose, count) * below).astype(np.int64)


def run_streams(model: Model, seed: int, replicate: int) -> Streams:
    """Points of a sweep are independent. A variant shares its base model's start and walks."""
    names = (*PAPER_PARAMETERS, "interaction", "initial_draw", "initial_period")
    point = {name: value for name, value in model._identity.items() if name in names}
    return Streams(digest([point, seed, replicate]))


def start_streams(model: Model, seed: int, replicate: int) -> Streams:
    if model.initial_draw is None:
        return run_streams(model, seed, replicate)
    return Streams(digest([seed, model.initial_draw]))


def network_streams(model: Model, seed: int, replicate: int, draw: int | None) -> Streams:
    return run_streams(model, seed, replicate) if draw is None else Streams(digest([seed, draw]))
