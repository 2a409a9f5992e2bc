"""Figures on the questions that the paper leaves open. Each is a function from Datasets.

`recipes.BEYOND` names the sweeps that each function takes.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from opdyn._analysis.intervals import Estimates, wilson_interval
from opdyn._analysis.plots.choices import overview
from opdyn._analysis.plots.data import numbers_table, runs_text, undecided_text
from opdyn._analysis.plots.lines import line_with_band, survival_lines
from opdyn._analysis.plots.style import (
    GREY,
    INK,
    MARKERS,
    SERIES,
    SHARE,
    Drawing,
    axis_name,
    class_style,
    footnote,
    new_figure,
    styled,
)
from opdyn._analysis.statistics import label_shares, mean_with_interval, survival
from opdyn._analysis.statistics import shares as count_shares
from opdyn._paper.formulas import conjectured_width, fit_gaussian_law, gaussian_law

_WHOLE_DOT = 400  # square points: the area of a dot that stands for all runs
_WIDTH_AXES = ("convergence", "density", "period")
_VARIANTS = ("share of zealots", "radius", "mean number of acquaintances", "noise")
_STYLED_AS = {"flat": "flat 1", "periodic": "period 1"}  # a kind looks like its first class


def phases(runs: xr.Dataset) -> Drawing:
    """Draw the phase diagram over threshold and convergence."""
    return overview(runs)


@styled
def windings(runs: xr.Dataset) -> Drawing:
    """Draw the distribution of windings at each shape of the lattice, beside the Gaussian law."""
    figure = new_figure(3.8)
    left, right = figure.subfigures(1, 2, width_ratios=[2.2, 1])
    panels = left.subplots(2, -(-runs.sizes["width"] // 2), sharex=True, sharey=True).flat
    shapes = [runs.sel(width=width) for width in runs["width"]]
    numbers = pd.concat(map(_winding_histogram, panels, shapes))

    fits, axes = numbers.drop_duplicates("aspect").dropna(subset="k"), right.subplots()
    errors = (fits["k"] - fits["k_low"], fits["k_high"] - fits["k"])
    axes.errorbar(fits["aspect"], fits["k"], errors, fmt="o", color=SERIES[0], label="fitted")
    scale = (fits["k"] * fits["aspect"]).median()
    axes.plot(fits["aspect"], scale / fits["aspect"], "--", color=GREY, label=f"{scale:.1f} $Y/X$")
    axes.set(xlabel="$X/Y$", ylabel="$k$", title=r"$P(q) \propto e^{-kq^2}$")
    if len(fits):
        axes.loglog()
        axes.set_xticks(fits["aspect"], [f"{aspect:g}" for aspect in fits["aspect"]])
        axes.set_xticks([], minor=True)
    axes.legend()
    shares = count_shares(runs)
    counts = f"{runs_text(shares['runs'])}; {undecided_text(shares)}"
    footnote(figure, f"{counts}; 95% intervals; dots are the fitted law")
    return Drawing(figure, numbers.assign(k_by_aspect=scale / numbers["aspect"]))


def _winding_histogram(axes: Axes, runs: xr.Dataset) -> pd.DataFrame:
    """Draw the share of each winding at one shape, with the fitted law, and return the numbers.

    Shares are of all finished runs, but the law is fitted only to those that have a `period_x`.
    """
    found, total = runs["period_x"].dropna("replicate").values, int(runs["steps"].count())
    fit, aspect = fit_gaussian_law(found), float(runs["width"] / runs["height"])
    widest = int(abs(found).max(initial=0)) + 1
    q = np.arange(-widest, widest + 1)
    count = (found[:, None] == q).sum(axis=0)
    (low, high), law = wilson_interval(count, total), gaussian_law(fit.k, q)
    axes.bar(q, 100 * count / total, color=SERIES[5])
    axes.vlines(q, 100 * low, 100 * high, color=INK, linewidth=0.6)
    axes.plot(q, 100 * law, ".", color=SERIES[1], markersize=3)
    test = "too few classes to test" if np.isnan(fit.p_value) else f"$p$ = {fit.p_value:.2g}"
    axes.set(title=f"$X/Y$ = {aspect:g}\n{test}", xlabel="winding $q$", ylabel=SHARE)
    axes.label_outer()
    shares = {"count": count, "runs": total, "share": count / total, "low": low, "high": high}
    return pd.DataFrame({"aspect": aspect, "winding": q, **shares, "law": law, **fit._asdict()})


@styled
def torus(runs: xr.Dataset) -> Drawing:
    """Draw at each threshold how often each pair of windings along x forms, on a torus of opinions.

    Shares are of all finished runs. Those whose sheets cannot be read have no dot.
    """
    figure, tables = new_figure(2.5), []
    panels = figure.subplots(1, runs.sizes["threshold"], sharex=True, sharey=True, squeeze=False)[0]
    for axes, threshold in zip(panels, runs["threshold"].values, strict=True):
        point = runs.sel(threshold=threshold)
        pairs = point["winding_x"].transpose("replicate", ...).values[point["steps"].notnull()]
        table = pd.DataFrame(pairs, columns=["first", "second"]).value_counts(dropna=False)
        table = table.sort_index().reset_index().assign(threshold=threshold, runs=len(pairs))
        table["share"] = table["count"] / len(pairs)
        table["low"], table["high"] = wilson_interval(table["count"].to_numpy(), len(pairs))
        dots = table.sort_values("share", ascending=False)  # so that none hides a smaller one
        is_whole = (dots[["first", "second"]] % 1 == 0).all(axis=1)
        colours = np.where(is_whole, SERIES[5], SERIES[1])
        axes.scatter(dots["first"], dots["second"], _WHOLE_DOT * dots["share"], colours, lw=0)
        unread = table["share"][table["first"].isna()].sum()
        axes.set(title=f"$d$ = {threshold:g}\n{unread:.0%} unread", xlabel="$q_1$", aspect="equal")
        axes.locator_params(integer=True)
        tables.append(table)
    widest = np.nan_to_num(abs(runs["winding_x"].values)).max() + 0.6
    panels[0].set(ylabel="$q_2$", xlim=(-widest, widest), ylim=(-widest, widest))
    for share in (0.01, 0.1, 0.3):
        panels[-1].scatter([], [], _WHOLE_DOT * share, GREY, lw=0, label=f"{share:.0%}")
    panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=1.5)
    counts = runs_text(runs["steps"].count("replicate"))
    footnote(figure, f"{counts}; the largest sheet of each; orange: a fractional winding")
    return Drawing(figure, pd.concat(tables))


@styled
def widths(runs: xr.Dataset) -> Drawing:
    """Draw the width of a band against convergence, density and period, beside the conjecture.

    Only runs that kept their period count. In each panel, the other two parameters have their
    commonest values.
    """
    runs = runs.assign_coords(period=runs["initial_period"].astype(float))
    kept = runs["period_x"] == runs["period"]
    of_each_run = mean_with_interval(runs["band_width"].where(kept), over="step")["mean"]
    bands = mean_with_interval(of_each_run)
    slope = bands["period"] / bands["width"]
    bands["conjecture"] = conjectured_width(slope, bands["convergence"], bands["density"])
    numbers = numbers_table(bands.assign(ratio=bands["mean"] / bands["conjecture"]))
    usual = numbers[list(_WIDTH_AXES)].mode().iloc[0]

    figure = new_figure(3.9)
    columns = figure.subplots(2, 3, sharex="col", sharey="row", height_ratios=[2, 1]).T
    for (top, bottom), name in zip(columns, _WIDTH_AXES, strict=True):
        others = [other for other in _WIDTH_AXES if other != name]
        line = numbers[(numbers[others] == usual[others]).all(axis=1)].sort_values(name)
        errors = np.nan_to_num(line["high"] - line["mean"])
        top.plot(line[name], line["conjecture"], "--", color=GREY, label="conjecture")
        top.errorbar(line[name], line["mean"], errors, fmt="o", color=SERIES[0], label="measured")
        top.set(xscale="log", yscale="log", title=", ".join(f"{o} {usual[o]:g}" for o in others))
        bottom.axhline(1, linestyle="--", color=GREY)
        relative = errors / line["conjecture"]
        bottom.errorbar(line[name], line["ratio"], relative, fmt="o", color=SERIES[0])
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


@styled
def lifetimes(runs: xr.Dataset) -> Drawing:
    """Draw the lifetime of a band against the paper's ratio R, and some curves of survival.

    A band that breaks never reaches its full width, so R comes from the conjectured width.
    """
    period = runs["initial_period"].astype(float)
    ratio = conjectured_width(period / runs["width"], runs["convergence"], runs["density"])
    curves, limit = survival(runs).assign_coords(R=ratio), runs.attrs["max_steps"]
    numbers = numbers_table(curves.drop_dims("time"))

    figure = new_figure(3.1)
    left, right = figure.subplots(1, 2)
    for name, line in numbers.groupby("initial_period"):
        style = class_style(f"period {name}") | {"marker": MARKERS[int(float(name)) - 1]}
        known = np.isfinite(line["median"])
        low, high = (np.minimum(line[end], limit) for end in ("median_low", "median_high"))
        left.vlines(line["R"], low, high, color=style["color"])
        left.plot(line["R"][known], line["median"][known], label=f"period {name}", **style)
        left.plot(
            line["R"][~known], high[~known], "^", color=style["color"], markerfacecolor="none"
        )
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
    steps = numbers_table(first[["survival", "low", "high"]], panel="b").dropna(subset="survival")
    return Drawing(figure, pd.concat([numbers.assign(panel="a"), steps]))


@styled
def variants(*sweeps: xr.Dataset) -> Drawing:
    """Draw the share of each kind of end in four sweeps: zealots, radius, acquaintances, noise."""
    figure, tables = new_figure(5.2), []
    panels = figure.subplots(2, 2, sharey=True).flat
    for axes, letter, name, runs in zip(panels, "abcd", _VARIANTS, sweeps, strict=True):
        shares, along = label_shares(runs["kind"]), runs["kind"].dims[0]
        places = np.arange(runs.sizes[along])  # evenly spaced, so that 0 fits beside a log range
        for kind in shares["label"].values:
            percent = 100 * shares.sel(label=kind)[["share", "low", "high"]]
            estimates = Estimates.from_columns(percent, "share")
            style = class_style(_STYLED_AS.get(kind, kind))
            line_with_band(axes, places, estimates, label=kind, **style)
        axes.set_xticks(places, [f"{value:g}" for value in runs[along].values])
        axes.set(xlabel=name, ylim=(-2, 102), ylabel=SHARE if letter in "ac" else "")
        note = f"{runs_text(shares['runs'])}; {undecided_text(shares)}{_horizon_text(runs)}"
        axes.set_title(f"({letter})  {note}", size=7, color=GREY)
        tables.append(numbers_table(shares, variant=name))
    panels[0].legend()
    footnote(figure, f"{int(runs['width'])} \u00d7 {int(runs['height'])} torus; 95% intervals")
    return Drawing(figure, pd.concat(tables))


def _horizon_text(runs: xr.Dataset) -> str:
    """Return a new line that says how many runs stopped at a horizon, and when. Empty if none."""
    steps = runs["steps"].where(runs["stopped_by"] == "horizon")
    if not steps.count():
        return ""
    first, last = f"{steps.min():,.0f}", f"{steps.max():,.0f}"
    horizon = f"the horizon of {last}" if first == last else f"horizons of {first} to {last}"
    return f"\n{int(steps.count()):,} at {horizon} steps"
