"""TEMPORARY"""

# ruff: noqa
import numpy as np

from opdyn._model.opinions import FIXED_ONE as DIAL

LINE = 500_000_000


def scale_of(opinions: str) -> int:
    return DIAL if opinions == "circle" else LINE


def to_ticks(opinion: np.ndarray, scale: int) -> np.ndarray:
    return np.rint(opinion * scale).astype(np.int32) & (DIAL - 1)


def to_reach(threshold: float | np.ndarray, scale: int) -> np.ndarray:
    reach = np.ceil(np.round(threshold * scale, 4))
    return np.minimum(reach, DIAL // 2 - 1).astype(np.int64)
