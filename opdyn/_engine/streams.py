"""The random streams of one run, each named for its purpose.

A stream's key is a hash of the run's identity and the purpose. So a new use of random numbers
never shifts the draws of another, and no run depends on which runs came before it.
"""

from dataclasses import dataclass

import numpy as np

from opdyn._kernel.streams import uniforms
from opdyn._model.identity import digest, stream_identity
from opdyn._model.model import Model


@dataclass(frozen=True)
class Streams:
    """A family of independent random streams, which all follow from the number `root`."""

    root: int

    def key(self, purpose: str) -> np.uint64:
        """Return the key with which compiled code draws from the stream for `purpose`."""
        return np.uint64(digest([self.root, purpose]))

    def uniform(self, purpose: str, count: int) -> np.ndarray:
        """Return the first `count` numbers in [0, 1) of the stream for `purpose`."""
        return uniforms(self.key(purpose), count)

    def integers(self, purpose: str, count: int, below: int) -> np.ndarray:
        """Return `count` whole numbers from 0 to `below - 1`, from the stream for `purpose`."""
        return (self.uniform(purpose, count) * below).astype(np.int64)


def run_streams(model: Model, seed: int, replicate: int) -> Streams:
    """Return the streams of one run's steps.

    They depend on the paper's parameters, so the points of a sweep are independent. They do not
    depend on extensions such as noise, so a variant shares its base model's start and walks.
    """
    return Streams(digest([stream_identity(model), seed, replicate]))


def start_streams(model: Model, seed: int, replicate: int) -> Streams:
    """Return the streams of a run's start. With `initial_draw`, all replicates share them."""
    if model.initial_draw is None:
        return run_streams(model, seed, replicate)
    return Streams(digest([seed, model.initial_draw]))


def network_streams(model: Model, seed: int, replicate: int, draw: int | None) -> Streams:
    """Return the streams that draw a run's network. With `draw`, all replicates share them."""
    return run_streams(model, seed, replicate) if draw is None else Streams(digest([seed, draw]))
