"""Survival curves."""

from typing import Any

import xarray as xr

from opdyn._plot.style import SERIES


def survival_lines(axes: Any, curves: dict[str, xr.Dataset]) -> None:
    for colour, (name, curve) in zip(SERIES, curves.items(), strict=False):
        time, low, high = curve["time"], 100 * curve["low"], 100 * curve["high"]
        axes.fill_between(time, low, high, step="post", color=colour, alpha=0.16, linewidth=0)
        axes.step(time, 100 * curve["survival"], where="post", color=colour, label=name)
    axes.set(xlabel="step", ylabel="winding unchanged (%)", ylim=(-2, 102))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
