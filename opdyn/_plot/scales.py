"""Where a parameter's values lie along an axis: numbers at their true places, text in a row."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, scale, ticker

from opdyn._plot.rows import shown_text, value_text

_MAX_TICKED_VALUES = 40


class Scale:
    def __init__(self, values: pd.Series, name: str) -> None:
        self.name, self.is_text = name, values.dtype == "category"
        self.values = values.cat.categories if self.is_text else np.unique(values)
        self.ticks = np.arange(len(self.values)) if self.is_text else self.values
        self._scale = _most_even(self.ticks)
        self._transform = self._scale.get_transform()

    def places(self, values: pd.Series) -> np.ndarray:
        return (values.cat.codes if self.is_text else values).to_numpy(float)

    def edges(self) -> np.ndarray:
        """Of a cell for each value, which reaches half way to its neighbours."""
        even = self._transform.transform(self.ticks.astype(float))
        if len(even) == 1:
            return even + np.array([-0.5, 0.5]) * (abs(even[0]) or 1)
        wider = np.concatenate([[2 * even[0] - even[1]], even, [2 * even[-1] - even[-2]]])
        return self._transform.inverted().transform((wider[1:] + wider[:-1]) / 2)

    def least_gap(self) -> float:
        """Between neighbouring values, as a share of the axis."""
        return float(np.diff(self._fractions()).min(initial=1))

    def norm(self) -> Any:
        """For colours in place of an axis."""
        forward, back = self._transform.transform, self._transform.inverted().transform
        return colors.FuncNorm((forward, back), self.ticks[0], self.ticks[-1])

    def label(self, axis: Any, room: int = 9) -> None:
        """`room` is for this many numbers. Ticks are at the values themselves where they fit."""
        axis.axes.set(**{f"{axis.axis_name}scale": self._scale})
        axis.set_label_text(self.name)
        if self.is_text:
            self._label_with_text(axis, room)
            return
        few = len(self.ticks) <= _MAX_TICKED_VALUES
        axis.set_minor_locator(ticker.FixedLocator(self.ticks) if few else ticker.NullLocator())
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_formatter(lambda value, _: value_text(float(f"{value:.12g}"), 6))
        stride = -(-len(self.ticks) // room)
        spread = np.diff(self._fractions()[::stride]).min(initial=1) > 0.7 / room
        if few and spread and all(float(f"{value:.3g}") == value for value in self.ticks[::stride]):
            axis.set_major_locator(ticker.FixedLocator(self.ticks[::stride]))
        elif self._scale.name == "linear":
            axis.set_major_locator(ticker.MaxNLocator(room - 1, steps=[1, 2, 5, 10]))
        elif self._scale.name == "log" and self.ticks[-1] < 30 * self.ticks[0]:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if room > 4 else (1, 3)))

    def _label_with_text(self, axis: Any, room: int) -> None:
        stride = -(-len(self.ticks) // (3 * room))
        names = [shown_text(value) for value in self.values[::stride]]
        crowded = axis.axis_name == "x" and max(map(len, names)) * len(names) > 8 * room
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(self.ticks[::stride], names, **slant)
        if stride > 1:
            axis.set_label_text(f"{self.name} (one in {stride} is named)")

    def _fractions(self) -> np.ndarray:
        even = self._transform.transform(self.ticks.astype(float))
        return (even - even[0]) / (np.ptp(even) or 1)


def _most_even(values: np.ndarray) -> Any:
    """Logarithmic if that spreads the values better, with a linear stretch for a zero."""
    linear, positive = scale.LinearScale(None), values[values > 0]
    if values[0] < 0 or len(positive) < 3 or positive[-1] < 8 * positive[0]:
        return linear
    if values[0] == 0:
        logarithmic = scale.SymmetricalLogScale(None, linthresh=positive[0], linscale=0.5)
    else:
        logarithmic = scale.LogScale(None)

    def unevenness(candidate: Any) -> float:
        places = candidate.get_transform().transform(values.astype(float))
        return abs((places - places[0]) / np.ptp(places) - np.linspace(0, 1, len(places))).mean()

    return logarithmic if unevenness(logarithmic) < 0.85 * unevenness(linear) else linear
