"""Opinions as whole numbers.

An opinion is a number of ticks on a dial of 2**30. The circle is the whole dial, so it wraps for
free. The line is less than half of it, so it never wraps, and needs no code of its own. Sums of
ticks are exact, so no result depends on the order of agents or on the vector width.
"""

import numpy as np

DIAL = 1 << 30
LINE = 500_000_000


def scale_of(opinions: str) -> int:
    """The number of ticks from opinion 0 to opinion 1."""
    return DIAL if opinions == "circle" else LINE


def to_ticks(opinion: np.ndarray, scale: int) -> np.ndarray:
    return np.rint(opinion * scale).astype(np.int32) & (DIAL - 1)


def to_reach(threshold: float | np.ndarray, scale: int) -> np.ndarray:
    """Rounded up, so that opinions exactly the threshold apart still hear each other."""
    reach = np.ceil(np.round(threshold * scale, 4))
    return np.minimum(reach, DIAL // 2 - 1).astype(np.int64)
