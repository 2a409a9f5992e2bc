"""The colour of an opinion, for every kind of opinion and any number of dimensions.

An opinion has the same colour in all pictures, films and frames of the explorer. No colour is
white, which would vanish on the page.
"""

from dataclasses import dataclass
from typing import Self

import matplotlib as mpl
import numpy as np
from matplotlib.colors import (
    Colormap,
    LinearSegmentedColormap,
    ListedColormap,
    Normalize,
    hsv_to_rgb,
    to_rgba_array,
)

from opdyn._model.limits import MAX_VALUES
from opdyn._model.opinions import OpinionSpace

_CYCLIC = LinearSegmentedColormap.from_list(
    "circle", ["#5e2f63", "#b5532a", "#e0b23f", "#7cc7b4", "#3a7cc0", "#5e2f63"]
)
_DIVERGING = LinearSegmentedColormap.from_list(
    "real", ["#0b3d78", "#4393c3", "#c4c4c4", "#e08245", "#8c1c13"]
)
_COLOUR_MAPS = {"circle": _CYCLIC, "line": mpl.colormaps["viridis"], "real": _DIVERGING}
# From the colour-blind safe palettes of Okabe and Ito, and of Paul Tol.
_VALUES = ("#0072b2", "#f0b429", "#009e73", "#cc79a7", "#332288", "#d55e00", "#88ccee", "#999933")
_CORNERS = to_rgba_array(["#23206b", "#18b7d9", "#d92b3a", "#f5e04a"])[:, :3].reshape(2, 2, 3)
_TINTS = np.array([[1, -0.5, 0], [0.1, 0.15, -1.1]])  # changes of RGB that keep the lightness
_EVEN_STEPS = np.array([0.6180339887, 0.7548776662, 0.5698402910])  # multiples spread evenly


@dataclass(frozen=True)
class Palette:
    """The colours of one kind of opinion. Call it with opinions to get a row of RGBA for each."""

    kind: str  # the name of the opinion space
    span: tuple[float, float] = (0, 1)  # of an axis that shows an opinion, or one component

    @classmethod
    def of(cls, opinions: OpinionSpace, *samples: np.ndarray) -> Self:
        """Return the palette of an opinion space. That of `real` is centred on 0.

        Real opinions have no bounds, so it spans the `samples`, which are arrays of opinions.
        """
        if opinions.values:
            return cls("discrete", (-0.5, opinions.values - 0.5))
        return cls._of_reals(*samples) if opinions.name == "real" else cls(opinions.name)

    @classmethod
    def guessed_from(cls, opinion: np.ndarray) -> Self:
        """Return the first palette that can show some opinions: discrete, of a line, or real."""
        if (opinion >= 0).all() and (opinion % 1 == 0).all() and opinion.max() < MAX_VALUES:
            return cls("discrete", (-0.5, max(opinion.max(), 1) + 0.5))
        return cls("line") if ((opinion >= 0) & (opinion <= 1)).all() else cls._of_reals(opinion)

    @classmethod
    def _of_reals(cls, *samples: np.ndarray) -> Self:
        """Return the palette that is centred on 0, and reaches the farthest of some opinions."""
        reach = max((float(abs(sample).max()) for sample in samples), default=0) or 1
        return cls("real", (-reach, reach))

    @property
    def is_discrete(self) -> bool:
        """Whether opinions are whole numbers without an order."""
        return self.kind == "discrete"

    @property
    def wraps(self) -> bool:
        """Whether the two ends of `span` are the same opinion."""
        return self.kind == "circle"

    @property
    def colour_map(self) -> Colormap:
        """The colours of an opinion that is one number, from one end of `span` to the other."""
        if not self.is_discrete:
            return _COLOUR_MAPS[self.kind]
        count = round(self.span[1] - self.span[0])
        few = count <= len(_VALUES)
        return ListedColormap(_VALUES[:count] if few else _distinct_colours(np.arange(count)))

    def __call__(self, opinion: np.ndarray) -> np.ndarray:
        """Return a colour for each agent, of an array with a number or a vector for each.

        Equal discrete vectors get equal colours, and others unrelated ones. Of other vectors, only
        the first two components count.
        """
        fractions = np.asarray(Normalize(*self.span)(opinion.astype(float))).clip(0, 1)
        if opinion.ndim == 1 or opinion.shape[1] == 1:
            return self.colour_map(fractions.ravel())
        if self.is_discrete:
            weights = np.random.default_rng(0).integers(1 << 20, size=opinion.shape[1])
            return to_rgba_array(_distinct_colours(opinion.astype(np.int64) @ weights))
        mix = _colours_of_a_torus if self.wraps else _colours_of_a_square
        return to_rgba_array(mix(*fractions.T[:2]).clip(0, 1))


def _distinct_colours(numbers: np.ndarray) -> np.ndarray:
    """Return a row of RGB for each whole number. Numbers that are near get unlike colours."""
    hue, saturation, value = np.outer(_EVEN_STEPS, numbers) % 1
    return hsv_to_rgb(np.column_stack([hue, 0.35 + 0.55 * saturation, 0.5 + 0.45 * value]))


def _colours_of_a_square(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a row of RGB for each pair of numbers from 0 to 1, by blending four corners."""
    return np.einsum("in,jn,ijc->nc", [1 - first, first], [1 - second, second], _CORNERS)


def _colours_of_a_torus(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a row of RGB for each pair of opinions on circles, with no seam and no repeat.

    The first sets the hue. The second goes round from light to grey, to dark, and to vivid.
    """
    hue, turn = 2 * np.pi * first, 2 * np.pi * second
    lightness, strength = 0.56 + 0.22 * np.cos(turn), 0.22 - 0.1 * np.sin(turn)
    tint = np.column_stack([np.cos(hue), np.sin(hue)]) @ _TINTS
    return lightness[:, None] + strength[:, None] * tint
