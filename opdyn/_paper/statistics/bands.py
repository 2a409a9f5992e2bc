"""The width of a band of opinions."""

from typing import Any

import numpy as np


def circular_fit(opinions: np.ndarray) -> tuple[float, float]:
    """The centre and sigma of the wrapped Gaussian that has the same first moment."""
    moment = np.exp(2j * np.pi * opinions).mean()
    sigma = np.sqrt(max(0.0, -2 * np.log(abs(moment)))) / (2 * np.pi)
    return float(np.angle(moment) / (2 * np.pi) % 1), float(sigma)


def conjectured_width(slope: Any, convergence: Any, density: Any) -> Any:
    """On a ring: an agent's walk spreads its opinion, and its company pulls it back."""
    pull = convergence * (1 - (1 - np.exp(-density)) / density)
    return slope / np.sqrt(3 * pull)
