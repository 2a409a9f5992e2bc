"""Confidence intervals for a share."""

from typing import Any

import numpy as np

Z_95 = 1.959963984540054


def wilson(count: Any, runs: Any, z: float = Z_95) -> tuple[Any, Any]:
    """Wilson's score interval, which stays honest near 0 and 1. NaN without runs."""
    with np.errstate(invalid="ignore", divide="ignore"):
        centre = (count + z**2 / 2) / (runs + z**2)
        half = z * np.sqrt(np.divide(count * (runs - count), runs) + z**2 / 4)
        half = half / (runs + z**2)
    # At the ends, rounding must not leave the share outside its own interval.
    return (centre - half) * (count > 0), np.maximum(centre + half, count == runs).clip(max=1)
