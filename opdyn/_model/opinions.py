"""Opinion spaces: which values an opinion can take, and how far apart two of them are.

An opinion is one number, or a vector of `dimensions` of them. The engine holds most opinions as
floats or integers. The exception is one number on a circle or a line, without an update rule.

That is held in fixed point, as a whole count of *ticks*. All counts are taken modulo `FIXED_ONE`.
The circle uses that whole range, so it wraps for free. The line uses less than half of it, so it
never wraps, and needs no code of its own. Sums of ticks are exact, so no result depends on the
order of agents or on the CPU's vector width.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from opdyn._model.fields import FieldError, Spec, Whole, keys_set, one_of
from opdyn._model.limits import MAX_DIMENSIONS, MAX_VALUES

FIXED_ONE = 1 << 30


@dataclass(frozen=True)
class OpinionSpace:
    """The set of possible opinions, as the key `opinions` names it."""

    dimensions: int | None = None  # None for one number
    values: int | None = None  # how many there are, if opinions are discrete
    is_fixed_point: bool = True

    name: ClassVar[str]
    wraps: ClassVar[bool] = False  # whether 0 and 1 are the same opinion
    dtype: ClassVar[str] = "float64"
    scale: ClassVar[int] = 1  # ticks from opinion 0 to opinion 1, in fixed point

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one agent's opinion."""
        return (self.dimensions,) if self.dimensions else ()

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest value that a component can have."""
        return 0, 1

    @property
    def range_in_words(self) -> str:
        """What a component must be, for messages."""
        return "between 0 and 1"

    def contains(self, opinion: np.ndarray | float) -> np.ndarray:
        """Tell for each number whether it can be an opinion, or a component of one."""
        low, high = self.bounds
        return np.isfinite(opinion) & (opinion >= low) & (opinion <= high)

    def conformed(self, opinion: np.ndarray) -> np.ndarray:
        """Return opinions in the type that this space's states have."""
        return opinion.astype(self.dtype, copy=False)

    def from_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Turn random numbers from 0 up to 1 into the components of random opinions."""
        return uniform

    def difference(self, other: np.ndarray, own: np.ndarray | float) -> np.ndarray:
        """Return `other - own` for each component, by the shortest way between the two."""
        return other - own

    def distance(self, other: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return the Euclidean distance between each pair of opinions."""
        difference = self.difference(other, own)
        return np.linalg.norm(difference, axis=-1) if self.dimensions else abs(difference)

    def moments(self, opinion: np.ndarray) -> np.ndarray:
        """Return a few numbers, in units of opinion, that change when a population shifts.

        They are each component's mean and standard deviation.
        """
        return np.ravel([opinion.mean(axis=0), opinion.std(axis=0)])

    @property
    def threshold_range(self) -> str:
        """What a confidence bound must be, for messages."""
        if not self.is_fixed_point:
            return "0 or more"
        return "above 0, and below 0.5 on a circle" if self.wraps else "above 0 and at most 1"

    def allows_threshold(self, threshold: np.ndarray | float) -> np.ndarray:
        """Tell for each threshold whether it is within `threshold_range`."""
        if not self.is_fixed_point:
            return np.greater_equal(threshold, 0)
        return np.logical_and(threshold > 0, threshold < 0.5 if self.wraps else threshold <= 1)

    def to_ticks(self, opinion: np.ndarray) -> np.ndarray:
        """Convert opinions to the nearest whole ticks. On the circle, opinion 1 wraps to tick 0."""
        return np.rint(opinion * self.scale).astype(np.int32) & (FIXED_ONE - 1)

    def to_reach(self, threshold: np.ndarray | float) -> np.ndarray:
        """Convert thresholds to ticks, of which there are at most `FIXED_ONE // 2 - 1`.

        They are rounded up, so that opinions exactly the threshold apart still hear each other.
        """
        reach = np.ceil(np.round(threshold * self.scale, 4))
        return np.minimum(reach, FIXED_ONE // 2 - 1).astype(np.int64)

    def rounded(self, opinion: np.ndarray) -> np.ndarray:
        """Round opinions to the values that the engine can hold."""
        return self.to_ticks(opinion) / self.scale if self.is_fixed_point else opinion

    def as_setting(self) -> "str | Opinions":
        """Return the value of the key `opinions` that names this space in full."""
        if not (self.values or self.dimensions):
            return self.name
        parts = {"values": self.values, "dimensions": self.dimensions}
        return Opinions(kind=self.name, **{name: part for name, part in parts.items() if part})


class Circle(OpinionSpace):
    """Opinions from 0 to 1, where 1 is 0 again. This is the paper's opinion space."""

    name, wraps, scale = "circle", True, FIXED_ONE

    def difference(self, other: np.ndarray, own: np.ndarray | float) -> np.ndarray:
        """Return `other - own` the shorter way round, from above -0.5 up to 0.5."""
        return 0.5 - (0.5 - (other - own)) % 1

    def moments(self, opinion: np.ndarray) -> np.ndarray:
        """Return the real and then the imaginary parts of each component's first two Fourier modes.

        Mode k is divided by 2 pi k. Two opposite camps show only in the second.
        """
        wave = np.exp(2j * np.pi * opinion)
        modes = np.ravel([wave.mean(axis=0), (wave * wave).mean(axis=0) / 2]) / (2 * np.pi)
        return np.concatenate([modes.real, modes.imag])


class Line(OpinionSpace):
    """Opinions from 0 to 1, with two extremes. Most of the literature uses this one."""

    name, scale = "line", 500_000_000


class RealLine(OpinionSpace):
    """Opinions that are any finite numbers. Random ones lie between -1 and 1."""

    name = "real"

    @property
    def bounds(self) -> tuple[float, float]:
        """Minus and plus infinity."""
        return -math.inf, math.inf

    @property
    def range_in_words(self) -> str:
        """What a component must be, for messages."""
        return "a finite number"

    def from_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Stretch random numbers from 0 up to 1 to the range from -1 up to 1."""
        return 2 * uniform - 1


class Discrete(OpinionSpace):
    """Opinions that are whole numbers, from 0 to `values - 1`."""

    values: int

    name, dtype = "discrete", "int32"

    @property
    def bounds(self) -> tuple[float, float]:
        """The first and the last value."""
        return 0, self.values - 1

    @property
    def range_in_words(self) -> str:
        """What a component must be, for messages."""
        return f"a whole number from 0 to {self.values - 1}"

    def contains(self, opinion: np.ndarray | float) -> np.ndarray:
        """Tell for each number whether it is one of the values."""
        return super().contains(opinion) & (opinion == np.floor(opinion))

    def from_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Turn random numbers from 0 up to 1 into values, all equally likely."""
        return np.floor(uniform * self.values)

    def distance(self, other: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return for each pair of opinions the share of their features that are unequal."""
        return np.mean(other != own, axis=-1) if self.dimensions else 1.0 * (other != own)


OPINION_SPACES = {kind.name: kind for kind in (Circle, Line, RealLine, Discrete)}


class Opinions(Spec):
    """An opinion space with its parts. What it leaves out comes from the update rule."""

    kind: Annotated[str, one_of(lambda: OPINION_SPACES)] | None = None
    values: Annotated[Whole, Field(ge=1, le=MAX_VALUES)] | None = None
    """How many discrete opinions there are, counted from 0. The default is 2."""
    dimensions: Annotated[Whole, Field(ge=1, le=MAX_DIMENSIONS)] | None = None
    """Makes each opinion a vector of so many components."""


def as_opinions(given: Any) -> Opinions:
    """Validate the key `opinions`: the name of a kind, or its parts."""
    if isinstance(given, Opinions):
        return given
    if isinstance(given, Mapping):
        return Opinions(**{str(key): value for key, value in given.items()})
    return Opinions(kind=one_of(lambda: OPINION_SPACES).func(given))  # type: ignore[call-arg]


OpinionSetting = Annotated[
    str | Opinions,
    PlainValidator(
        as_opinions,
        json_schema_input_type=Annotated[str, one_of(lambda: OPINION_SPACES)] | Opinions,
    ),
    PlainSerializer(keys_set),
]


def opinion_space(stated: Opinions, usual: Opinions, has_update: bool) -> OpinionSpace:
    """Build the opinion space that a model states, with `usual` for what it leaves out.

    Of another kind than the usual one, it takes nothing from that.
    """
    kind = stated.kind or ("discrete" if stated.values else usual.kind or "discrete")
    usual = usual if kind == (usual.kind or "discrete") else Opinions()
    values, dimensions = stated.values or usual.values, stated.dimensions or usual.dimensions
    if values and kind != "discrete":
        raise FieldError(("opinions", "values"), f"has no meaning for {kind} opinions; remove it")
    if kind == "discrete" and not has_update:
        raise FieldError(
            ("opinions",), "discrete ones cannot be averaged; name a rule under update, like voter"
        )
    is_fixed_point = kind in ("circle", "line") and not (dimensions or has_update)
    values = (values or 2) if kind == "discrete" else None
    return OPINION_SPACES[kind](dimensions, values, is_fixed_point)
