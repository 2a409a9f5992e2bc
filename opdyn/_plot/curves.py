"""Things that change with time."""

from typing import Any

import xarray as xr

from opdyn._plot.shares import interval_line
from opdyn._plot.style import SERIES
from opdyn._statistics.means import mean


def survival_lines(axes: Any, curves: dict[str, xr.Dataset]) -> None:
    for colour, (name, curve) in zip(SERIES, curves.items(), strict=False):
        time, low, high = curve["time"], 100 * curve["low"], 100 * curve["high"]
        axes.fill_between(time, low, high, step="post", color=colour, alpha=0.16, linewidth=0)
        axes.step(time, 100 * curve["survival"], where="post", color=colour, label=name)
    axes.set(xlabel="step", ylabel="winding unchanged (%)", ylim=(-2, 102))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def series_lines(axes: Any, series: dict[str, xr.DataArray], observable: str) -> None:
    """The mean over the runs that have a value at each step."""
    for colour, (name, values) in zip(SERIES, series.items(), strict=False):
        estimate, steps = mean(values)[["mean", "low", "high"]], values["step"].values
        interval_line(axes, steps, estimate, name, {"color": colour, "marker": "."})
    if len(steps) > 2 and steps[-1] > 10 * steps[len(steps) // 2 - 1]:
        axes.set_xscale("symlog", linthresh=max(1, steps[0] or steps[1]))
        axes.set_xlim(left=steps[0])
    axes.set(xlabel="step", ylabel=observable.replace("_", " "))
    axes.set_title("mean over the runs that have not stopped")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
