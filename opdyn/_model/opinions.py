"""Opinion spaces: which values an opinion can take, and how far apart two of them are.

The engine holds an opinion as a fixed-point number, a whole count of *ticks*. All counts are taken
modulo `FIXED_ONE`. The circle uses that whole range, so it wraps for free. The line uses less than
half of it, so it never wraps, and needs no code of its own. Sums of ticks are exact, so no result
depends on the order of agents or on the CPU's vector width.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

FIXED_ONE = 1 << 30


@dataclass(frozen=True)
class OpinionSpace(ABC):
    """The set of possible opinions, as the key `opinions` names it."""

    name: ClassVar[str]
    wraps: ClassVar[bool]  # whether 0 and 1 are the same opinion
    scale: ClassVar[int]  # ticks from opinion 0 to opinion 1
    threshold_range: ClassVar[str]  # in words, for messages

    @abstractmethod
    def difference(self, other: np.ndarray, own: np.ndarray | float) -> np.ndarray:
        """Return `other - own`, by the shortest way between the two opinions."""

    @abstractmethod
    def allows_threshold(self, threshold: np.ndarray | float) -> np.ndarray:
        """Tell for each threshold whether it is a valid confidence bound."""

    @abstractmethod
    def moments(self, opinion: np.ndarray) -> np.ndarray:
        """Return a few numbers, in units of opinion, that change when a population shifts."""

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
        return self.to_ticks(opinion) / self.scale


class Circle(OpinionSpace):
    """Opinions from 0 to 1, where 1 is 0 again. This is the paper's opinion space."""

    name, wraps, scale = "circle", True, FIXED_ONE
    threshold_range = "above 0, and below 0.5 on a circle"

    def difference(self, other: np.ndarray, own: np.ndarray | float) -> np.ndarray:
        """Return `other - own` the shorter way round, from above -0.5 up to 0.5."""
        return 0.5 - (0.5 - (other - own)) % 1

    def allows_threshold(self, threshold: np.ndarray | float) -> np.ndarray:
        """Tell for each threshold whether it lies strictly between 0 and 0.5."""
        return np.logical_and(threshold > 0, threshold < 0.5)

    def moments(self, opinion: np.ndarray) -> np.ndarray:
        """Return the real and then the imaginary parts of the first two Fourier modes.

        Mode k is divided by 2 pi k. Two opposite camps show only in the second.
        """
        wave = np.exp(2j * np.pi * opinion)
        modes = np.array([wave.mean(), (wave * wave).mean() / 2]) / (2 * np.pi)
        return np.concatenate([modes.real, modes.imag])


class Line(OpinionSpace):
    """Opinions from 0 to 1, with two extremes. Most of the literature uses this one."""

    name, wraps, scale = "line", False, 500_000_000
    threshold_range = "above 0 and at most 1"

    def difference(self, other: np.ndarray, own: np.ndarray | float) -> np.ndarray:
        """Return `other - own`."""
        return other - own

    def allows_threshold(self, threshold: np.ndarray | float) -> np.ndarray:
        """Tell for each threshold whether it is above 0 and at most 1."""
        return np.logical_and(threshold > 0, threshold <= 1)

    def moments(self, opinion: np.ndarray) -> np.ndarray:
        """Return the mean and the standard deviation."""
        return np.array([opinion.mean(), opinion.std()])


OPINION_SPACES: dict[str, OpinionSpace] = {kind.name: kind() for kind in (Circle, Line)}
