"""Band width against convergence, density and period, beside the conjecture."""

import numpy as np
import xarray as xr

from opdyn._paper.statistics.bands import conjectured_width
from opdyn._plot.shares import axis_name, runs_text, table, undecided_text
from opdyn._plot.style import GREY, SERIES, Drawing, footnote, page, styled
from opdyn._statistics.means import mean
from opdyn._statistics.shares import shares as count_shares

_AXES = ("convergence", "density", "period")


@styled
def draw(runs: xr.Dataset) -> Drawing:
    runs = runs.assign_coords(period=runs["initial_period"].astype(float))
    kept = runs["period_x"] == runs["period"]
    widths = mean(mean(runs["band_width"].where(kept), over="step")["mean"])
    slope = widths["period"] / widths["width"]
    widths["conjecture"] = conjectured_width(slope, widths["convergence"], widths["density"])
    numbers = table(widths)
    usual = numbers[list(_AXES)].mode().iloc[0]

    figure = page(3.9)
    columns = figure.subplots(2, 3, sharex="col", sharey="row", height_ratios=[2, 1]).T
    for (top, bottom), name in zip(columns, _AXES, strict=True):
        others = [other for other in _AXES if other != name]
        line = numbers[(numbers[others] == usual[others]).all(axis=1)].sort_values(name)
        errors = np.nan_to_num(line["high"] - line["mean"])
        top.plot(line[name], line["conjecture"], "--", color=GREY, label="conjecture")
        top.errorbar(line[name], line["mean"], errors, fmt="o", color=SERIES[0], label="measured")
        top.set(xscale="log", yscale="log", title=", ".join(f"{o} {usual[o]:g}" for o in others))
        ratio = line["mean"] / line["conjecture"]
        bottom.axhline(1, linestyle="--", color=GREY)
        bottom.errorbar(line[name], ratio, errors / line["conjecture"], fmt="o", color=SERIES[0])
        bottom.set_xlabel(axis_name(name))
        if name != "convergence":
            bottom.set_xticks(line[name], [f"{value:g}" for value in line[name]])
            bottom.set_xticks([], minor=True)
    columns[0, 0].set_ylabel(r"band width $\sigma$")
    columns[0, 1].set_ylabel("ratio")
    columns[0, 0].legend()
    shares = count_shares(runs)
    footnote(
        figure,
        f"{runs_text(shares['runs'])}; {int(kept.sum())} kept their period; "
        f"{undecided_text(shares)}; 95% intervals",
    )
    return Drawing(figure, numbers)
