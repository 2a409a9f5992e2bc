"""The lifetime of a band against the paper's ratio R."""

import numpy as np
import xarray as xr

from opdyn._paper.statistics.bands import conjectured_width
from opdyn._plot.shares import runs_text, table
from opdyn._plot.style import MARKERS, Drawing, footnote, look_of, page, styled
from opdyn._plot.survival import survival_lines
from opdyn._statistics.survival import survival


@styled
def draw(runs: xr.Dataset) -> Drawing:
    """A band that breaks never reaches its full width, so R comes from the conjecture."""
    period = runs["initial_period"].astype(float)
    ratio = conjectured_width(period / runs["width"], runs["convergence"], runs["density"])
    curves, limit = survival(runs).assign_coords(R=ratio), runs.attrs["max_steps"]
    numbers = table(curves.drop_dims("time"))

    figure = page(3.1)
    left, right = figure.subplots(1, 2)
    for name, line in numbers.groupby("initial_period"):
        look = look_of(f"period {name}") | {"marker": MARKERS[int(float(name)) - 1]}
        known = np.isfinite(line["median"])
        low, high = (np.minimum(line[end], limit) for end in ("median_low", "median_high"))
        left.vlines(line["R"], low, high, color=look["color"])
        left.plot(line["R"][known], line["median"][known], label=f"period {name}", **look)
        left.plot(line["R"][~known], high[~known], "^", color=look["color"], markerfacecolor="none")
    left.set(yscale="log", xlabel=r"$R = n_l \sigma$", ylabel="median lifetime (steps)")
    left.set_title("(a) open triangles: over half outlast the limit")
    left.legend(loc="lower left")

    first = curves.isel(case=(period == period[0]).values).sortby("R")
    each = (first.isel(case=k) for k in range(first.sizes["case"]))
    survival_lines(right, {f"$R$ = {float(one['R']):.3f}": one for one in each})
    right.set(xscale="log", xlim=(limit / 200, limit), title=f"(b) period {float(period[0]):g}")
    censored = f"{int(curves['censored'].sum()):,} of {int(curves['runs'].sum()):,}"
    footnote(
        figure,
        f"{runs_text(curves['runs'])}; {censored} censored at {limit:,} steps; 95% intervals",
    )
    return Drawing(figure, numbers)
