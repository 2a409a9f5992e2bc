"""TEMPORARY"""

# ruff: noqa
import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from opdyn._engine.streams import Streams
from opdyn._model.model import Model
from opdyn._model.population import Distribution, Share
from opdyn._model.state import State

_DIGITS = 9  # drawn values are rounded, to hide differences between maths libraries
_FLAT = 1e9  # a normal law so wide is uniform over a range of 1, and its formula has no digits left


def with_traits(model: Model, start: State, streams: Streams) -> State:
    """Columns of the initial state come first, then named shares, then the model's value."""
    shares, agents, edge = model.population, len(start), 10**-_DIGITS
    ranges = {
        "threshold": (edge, 0.5 - edge if model.opinions == "circle" else 1.0),
        "convergence": (0.0, 1.0),
    }
    own: dict[str, Any] = {
        name: _draw(getattr(model, name), streams.uniform(name, agents), *ranges[name])
        for name in ranges
        if getattr(start, name) is None and _differs(getattr(model, name), shares, name)
    }
    traits = {
        name: _draw(law, streams.uniform(f"trait {name}", agents), -np.inf, np.inf)
        for name, law in model.traits.items()
        if name not in start.traits
    }
    for name, values in (own | traits).items():
        set_shares(shares, name, values)
    return replace(start, **own, traits={**start.traits, **traits}) if own or traits else start


def set_shares(shares: Mapping[str, Share], name: str, values: np.ndarray) -> None:
    """Shares follow each other, in order of name, from agent 0 on."""
    ends = itertools.accumulate((part.share for part in shares.values()), initial=0.0)
    bounds = itertools.pairwise(round(end * len(values)) for end in ends)
    for part, (first, last) in zip(shares.values(), bounds, strict=True):
        if (value := dict(part).get(name)) is not None:
            values[first:last] = value


def _differs(law: float | Distribution, shares: Mapping[str, Share], name: str) -> bool:
    set_apart = any(part.share and getattr(part, name) is not None for part in shares.values())
    return set_apart or isinstance(law, Distribution)


def _draw(law: float | Distribution, uniforms: np.ndarray, low: float, high: float) -> np.ndarray:
    if not isinstance(law, Distribution):
        return np.full(len(uniforms), law)
    if law.normal and law.normal[1] < _FLAT * (high - low):
        from scipy.special import ndtr, ndtri  # slow to import, and seldom needed

        mean, deviation = law.normal
        first, last = ndtr((low - mean) / deviation), ndtr((high - mean) / deviation)
        values = mean + deviation * ndtri(first + uniforms * (last - first))
    else:
        first, last = law.uniform or (low, high)
        values = first + uniforms * (last - first)
    return np.clip(np.round(values, _DIGITS), low, high)
