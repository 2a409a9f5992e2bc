"""The arithmetic behind the two schematic figures."""

import numpy as np


def three_point_mean(opinions: np.ndarray) -> np.ndarray:
    """The appendix's step for a curve of opinions along x. The two ends stay."""
    inside = (opinions[:-2] + opinions[1:-1] + opinions[2:]) / 3
    return np.concatenate([opinions[:1], inside, opinions[-1:]])
