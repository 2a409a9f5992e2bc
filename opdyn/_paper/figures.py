"""The paper's Figures 2 to 8. Each is a function from Datasets to a drawing.

`recipes.PAPER` names the sweeps and close-ups that each function takes.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opdyn._analysis.intervals import Estimates
from opdyn._analysis.plots.data import (
    Roles,
    agents_table,
    numbers_table,
    runs_text,
    share_marks,
    undecided_text,
)
from opdyn._analysis.plots.lines import ClassBars, line_with_band, share_lines
from opdyn._analysis.plots.states import Scene, side_view, space_view
from opdyn._analysis.plots.style import (
    GREY,
    INK,
    SERIES,
    SHARE,
    Drawing,
    axis_name,
    class_style,
    footnote,
    new_figure,
    styled,
)
from opdyn._analysis.statistics import label_shares, mean_with_interval, stacked
from opdyn._analysis.statistics import shares as count_shares
from opdyn._model.model import Model
from opdyn._model.verdict import UNDECIDED, label_order
from opdyn._paper.panels import Panel, by_row, from_dataset, model_and_state, to_table

_FIG5_MARKERS = "soD^"  # the paper's


@styled
def fig2(snapshots: xr.Dataset) -> Drawing:
    """Draw Figure 2: on a rectangle, opinions straighten to flat."""
    figure, panels = new_figure(3.7), from_dataset(snapshots)
    for part, (name, row) in zip(figure.subfigures(2, 1), by_row(panels).items(), strict=False):
        model, flat = row[0].model, row[0].share
        part.suptitle(
            f"({name}) {model.width} \u00d7 {model.height}, one run.  Of {flat.runs:,} runs, "
            f"{flat} end flat and {flat.undecided} are undecided",
            x=0.01,
            ha="left",
        )
        ring = model.height == 1
        views = part.subplots(1, len(row), subplot_kw=None if ring else {"projection": "3d"})
        for axes, panel in zip(views, row, strict=True):
            (side_view if ring else space_view)(
                axes, Scene.of(model), panel.state, 1.5 if ring else 0.5
            )
            axes.set_title(f"$t$ = {panel.step:,}", loc="center")
            if ring:
                axes.label_outer()
    return Drawing(figure, stacked([to_table(panels), *_agents_in(panels)]))


@styled
def fig3(runs: xr.Dataset, ends: xr.Dataset) -> Drawing:
    """Draw Figure 3: one initial condition on a ring has many ends."""
    figure = new_figure(5.4)
    top, bottom = figure.subfigures(2, 1, height_ratios=[1.35, 1])
    views, panels = top.subplots(2, 4), from_dataset(ends)
    for axes, letter, panel in zip(views.flat, "abcdefg", panels, strict=False):
        side_view(axes, Scene.of(panel.model), panel.state, 1.5)
        _remark_on_run(axes, panel)
        axes.set_title(f"({letter}) {panel.label}")
        axes.yaxis.label.set_visible(letter in "ae")
    views[-1, -1].set_axis_off()

    shares, axes = _shares_up_to_period_5(runs), bottom.subplots()
    names = [str(draw) for draw in shares["initial_draw"].values]
    names[0] += ", as in (a)"
    marks = share_marks(shares.assign_coords(initial_draw=names))
    ClassBars(marks, Roles("initial_draw")).draw_only_panel(axes)
    axes.set(xlabel="initial condition", ylim=(0, marks.table["high"].max() + 3))
    axes.set_title("(h) the ends of four initial conditions")
    bottom.legend(*_legend_entries([axes]), loc="outside right center")
    footnote(figure, f"{runs_text(shares['runs'])}; {undecided_text(shares)}; 95% intervals")
    return Drawing(figure, stacked([numbers_table(shares), *_agents_in(panels)]))


@styled
def fig4(examples: xr.Dataset) -> Drawing:
    """Draw Figure 4: the ends on a square torus and on a long one."""
    figure, panels = new_figure(4.7), from_dataset(examples)
    heading = "{0.width} \u00d7 {0.height}, $N$ = {0.n_agents:,}"
    for axes, panel in _class_rows(figure, panels, heading, projection="3d"):
        space_view(
            axes, Scene.of(panel.model), panel.state, 0.6 if panel.model.n_agents > 2000 else 2
        )
    return Drawing(figure, stacked([to_table(panels), *_agents_in(panels)]))


@styled
def fig5(runs: xr.Dataset) -> Drawing:
    """Draw Figure 5: the number of groups, and the classes, against the threshold."""
    figure = new_figure(6.0)
    top, bottom = figure.subplots(2, 1)
    groups, shares = mean_with_interval(runs["groups"]), count_shares(runs)
    _group_lines(top, groups)
    winding = (shares["interaction"] == "local") & (shares["opinions"] == "circle")
    torus = shares.isel(case=int(winding.argmax("case")))
    share_lines(bottom, torus, "threshold")
    bottom.set_title(f"(b) classes on the torus with a circle; {runs_text(torus['runs'])}")
    bottom.set_ylim(-2, min(102, 100 * float(torus["high"].max()) + 4))
    bottom.legend(loc="upper left", bbox_to_anchor=(1, 1))
    footnote(figure, f"{runs_text(shares['runs'])}; {undecided_text(shares)}; 95% intervals")
    groups["dashed_line"] = np.floor(1 / (groups["threshold"] + 1e-9))
    tables = [numbers_table(groups, panel="a"), numbers_table(torus, panel="b")]
    return Drawing(figure, stacked(tables))


def _group_lines(axes: Axes, groups: xr.Dataset) -> None:
    """Draw Figure 5a: each model's mean number of groups against the threshold."""
    cases = range(groups.sizes["case"])
    for case, colour, marker in zip(cases, SERIES, _FIG5_MARKERS, strict=False):
        one = groups.isel(case=case)
        space = "Deffuant" if one["interaction"] == "deffuant" else one["lattice"].item()
        style = {"color": colour, "marker": marker, "markerfacecolor": "none"}
        label = f"{space}, {one['opinions'].item()}"
        line_with_band(axes, one["threshold"], Estimates.from_columns(one), label=label, **style)
    swept = groups["threshold"].values
    thresholds = np.linspace(swept[0] + 1e-9, swept[-1], 2000)
    steps = r"$n$ for $\frac{1}{n+1} < d < \frac{1}{n}$"
    axes.plot(thresholds, np.floor(1 / thresholds), "--", color=GREY, label=steps)
    axes.set(xlabel=axis_name("threshold"), ylabel="mean number of groups", ylim=(0.5, None))
    axes.set_title("(a) groups of over 10% of the agents, in flat ends")
    axes.legend(loc="upper right")


@styled
def fig6(examples: xr.Dataset) -> Drawing:
    """Draw Figure 6: the ends at three thresholds, seen along y."""
    figure, panels = new_figure(6.2), from_dataset(examples)
    for axes, panel in _class_rows(figure, panels, "$d$ = {0.threshold:g}"):
        side_view(axes, Scene.of(panel.model), panel.state, 2)
        axes.label_outer()
    return Drawing(figure, stacked([to_table(panels), *_agents_in(panels)]))


@styled
def fig7(
    density: xr.Dataset, size: xr.Dataset, shape: xr.Dataset, convergence: xr.Dataset
) -> Drawing:
    """Draw Figure 7: the classes against density, size, shape and convergence."""
    figure = new_figure(6.2)
    contents = (
        ("a", "density, on 100 \u00d7 10", _shares_up_to_period_5(density), "n_agents"),
        ("b", "size, with $Y = X/10$", _shares_up_to_period_5(size), "width"),
        ("c", "shape, with $X$ = 100", label_shares(_labels_by_direction(shape)), "height"),
        ("d", "convergence, on a ring of 1000", _shares_up_to_period_5(convergence), "convergence"),
    )
    panels = figure.subplots(2, 2).ravel()
    for axes, (letter, title, shares, along) in zip(panels, contents, strict=True):
        share_lines(axes, shares, along)
        axes.set_title(f"({letter}) {title}", pad=14)
        note = f"{runs_text(shares['runs'])}; {undecided_text(shares)}"
        axes.text(0, 1.02, note, transform=axes.transAxes, color=GREY, size=7)
    panels[2].axvline(100, color=GREY, linestyle=":", linewidth=0.6)
    panels[3].set_xscale("log")
    figure.legend(
        *_legend_entries(panels), loc="outside lower center", ncols=5, title="bands: 95% intervals"
    )
    tables = [numbers_table(shares, panel=letter) for letter, _, shares, _ in contents]
    return Drawing(figure, stacked(tables))


def _labels_by_direction(runs: xr.Dataset) -> xr.DataArray:
    """Label each periodic run by the directions in which it winds, in place of its period."""
    x, y = abs(runs["period_x"]) > 0, abs(runs["period_y"]) > 0
    labels = runs["label"].where(~x, "periodic along x").where(~y, "periodic along y")
    return labels.where(~(x & y), "periodic both ways")


@styled
def fig8(bands: xr.Dataset, three_groups: xr.Dataset) -> Drawing:
    """Draw Figure 8: the widths of bands, and three wide groups."""
    figure = new_figure(6.3)
    grid = figure.subplots(4, 4, height_ratios=[1, 0.42, 1, 0.42])
    views, insets = grid[::2].ravel(), grid[1::2].ravel()
    widths = {
        "with drift": mean_with_interval(bands["sigma"]),
        "without drift": mean_with_interval(bands["sigma_still"]),
    }
    tables = [numbers_table(width, sigma=name) for name, width in widths.items()]
    for case, letter in zip(range(bands.sizes["case"]), "abcdefg", strict=False):
        band = bands.isel(case=case)
        model, state = model_and_state(band)
        state = state if band["sigma"].count() else None  # no run kept its period
        side_view(views[case], Scene.of(model), state, 1.2)
        _label_band(views[case], model, letter, [w.isel(case=case) for w in widths.values()])
        if state:
            bins = _band_histogram(insets[case], band)
            tables += [bins.assign(panel=letter), agents_table(state, panel=letter)]
        else:
            insets[case].set_axis_off()
    (transient,) = from_dataset(three_groups)
    _three_groups_view(views[-1], insets[-1], transient)
    for axes in grid[::2, 1:].flat:
        axes.set_ylabel("")

    runs, kept = bands["steps"].count("replicate"), int(bands["sigma"].count())
    footnote(
        figure,
        r"Under (a) to (g): opinions at $x$ = 500 about their centre, with the fit; "
        r"filled with the band's drift, outlined without it ($\sigma_0$)."
        f"\n{runs_text(runs)}, of which {kept} of {int(runs.sum())} kept their period and "
        f"{int((bands['label'] == UNDECIDED).sum())} were undecided; \u00b1 gives 95% intervals",
    )
    return Drawing(figure, stacked([*tables, to_table([transient]), *_agents_in([transient])]))


def _label_band(axes: Axes, model: Model, letter: str, widths: list[xr.Dataset]) -> None:
    """Write above a band its widths with and without its drift, and mark the sampled site."""
    kept = bool(widths[0]["runs"])
    lines = [f"({letter}) period {model.initial_period}, $g$ = {model.convergence:g}"]
    for symbol, width in zip((r"\sigma", r"\sigma_0"), widths, strict=True):
        value, half = float(width["mean"]), float(width["high"] - width["mean"])
        margin = f" \u00b1 {half:.4f}" if np.isfinite(half) else ""
        lines.append(f"${symbol}$ = {value:.4f}{margin}" if kept else "no run kept its period")
    axes.set_title("\n".join(lines), size=7)
    axes.set_xlabel("$x$", labelpad=0)
    axes.plot(model.width // 2, -0.03, "^", color=INK, clip_on=False)


def _band_histogram(axes: Axes, band: xr.Dataset) -> pd.DataFrame:
    """Draw the opinions sampled at one site of a band, with the fitted wrapped Gaussian.

    Returns a row for each bin, with its densities and the width of the fit.
    """
    sigma = band["sigma"].dropna("replicate").values[0]  # of the run that is shown
    reach = min(0.5, 4 * sigma)
    bins, offsets = np.linspace(-reach, reach, 26), np.linspace(-reach, reach, 200)
    drifting, still = (band[name].dropna("sample") for name in ("shown", "shown_still"))
    filled, *_ = axes.hist(drifting, bins, density=True, color=SERIES[5], alpha=0.7)
    outlined, *_ = axes.hist(still, bins, density=True, histtype="step", color=GREY)
    wrapped = sum(np.exp(-0.5 * ((offsets + turn) / sigma) ** 2) for turn in range(-2, 3))
    axes.plot(offsets, wrapped / (sigma * np.sqrt(2 * np.pi)), color=INK)
    tick = float(f"{0.7 * reach:.1g}")
    _keep_only_x_axis(axes, [-tick, 0, tick], r"$\phi$ less its centre")
    densities = {"with_drift": filled, "without_drift": outlined, "fitted_sigma": sigma}
    return pd.DataFrame({"bin_from": bins[:-1], "bin_to": bins[1:], **densities})


def _three_groups_view(axes: Axes, below: Axes, panel: Panel) -> None:
    """Draw Figure 8h: three groups from the side, and a histogram of their opinions below."""
    share = panel.share
    side_view(axes, Scene.of(panel.model), panel.state, 1.2)
    _remark_on_run(axes, panel)
    title = f"(h) 3 groups, $g$ = {panel.model.convergence:g}\n{share}"
    axes.set_title(f"{title}\n{share.runs:,} runs, {share.undecided} undecided", size=7)
    axes.set_xlabel("$x$", labelpad=0)
    if panel.state:
        below.hist(panel.state.opinion, np.linspace(0, 1, 41), color=SERIES[5], alpha=0.7)
        _keep_only_x_axis(below, [0, 0.5, 1], rf"every $\phi$, at step {panel.step:,}")
    else:
        below.set_axis_off()


def _keep_only_x_axis(axes: Axes, ticks: list[float], name: str) -> None:
    """Give a small histogram these ticks and this name along x, and no y axis."""
    axes.set_xticks(ticks, [f"{tick:g}".replace("-", "\u2212") for tick in ticks])
    axes.set_yticks([])
    axes.set_xlabel(name, size=7, labelpad=1)
    axes.spines["left"].set_visible(False)


def _class_rows(
    figure: Figure, panels: list[Panel], heading: str, projection: str | None = None
) -> Iterator[tuple[Axes, Panel]]:
    """Lay out a row for each point, and yield titled axes for each of its classes.

    `heading` is formatted with the point's model. Iterate to the end: that adds the footnote, and
    a bar chart of all shares in any row with two spare places.
    """
    rows = by_row(panels)
    columns = max(map(len, rows.values()), default=1)
    parts = figure.subfigures(max(len(rows), 1), 1, squeeze=False).flat
    for part, (name, row) in zip(parts, rows.items(), strict=False):
        runs, undecided = row[0].share.runs, row[0].share.undecided
        others = runs - undecided - sum(panel.share.members for panel in row)
        counts = f"{runs:,} runs: {others:,} in other classes, {undecided:,} undecided"
        part.suptitle(f"({name}) {heading.format(row[0].model)}.  {counts}", x=0.01, ha="left")
        views = part.subplots(1, columns, subplot_kw={"projection": projection}, squeeze=False)[0]
        for axes, panel in zip(views, row, strict=False):
            label = panel.label.replace(" ", r"\ ")
            title = rf"$\mathbf{{{label}}}$" + f"\n{panel.share}\npaper: {panel.paper}"
            axes.set_title(title, loc="center", size=7.5, y=0.9 if projection else None)
            _remark_on_run(axes, panel)
            yield axes, panel
        for axes in views[len(row) :]:
            axes.remove()
        if columns - len(row) >= 2:
            spare = part.add_axes((len(row) / columns + 0.13, 0.22, 0.33, 0.6))
            _shares_beside_the_papers(spare, panels)
    footnote(
        figure,
        "Shares with 95% intervals. Each picture is one run of its class, settled. "
        "Groups under 10% do not count.",
    )


def _shares_beside_the_papers(axes: Axes, panels: list[Panel]) -> None:
    """Draw each panel's share as a bar, with the published share marked on it."""
    numbers = to_table(panels)
    share, low, high, paper = (100 * numbers[n] for n in ("share", "low", "high", "paper_share"))
    colours = [class_style(label)["color"] for label in numbers["label"]]
    axes.barh(
        numbers.index,
        share,
        color=colours,
        xerr=(share - low, high - share),
        error_kw={"linewidth": 0.7},
    )
    axes.plot(paper, numbers.index, "D", color=INK, markerfacecolor="white", label="paper")
    axes.set_yticks(numbers.index, "(" + numbers["row"] + ") " + numbers["label"])
    axes.set(xlabel=SHARE, xlim=(-2, 104), ylim=(len(numbers) - 0.4, -0.6))
    axes.legend(loc="lower right")


def _remark_on_run(axes: Axes, panel: Panel) -> None:
    """Write on a panel if it has no run to show, or shows one from outside the counted runs."""
    share, write = panel.share, getattr(axes, "text2D", axes.text)
    absent = f"not observed\nin {share.runs:,} runs"
    place = {"transform": axes.transAxes, "ha": "center", "va": "center", "color": GREY}
    if panel.state is None:
        write(0.5, 0.5, "no run stayed\nin this class" if share.members else absent, **place)
    elif panel.borrowed:
        box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
        write(0.5, 0.5, "example from a larger\nsweep; not counted", size=6, bbox=box, **place)


def _shares_up_to_period_5(runs: xr.Dataset) -> xr.Dataset:
    """Return the shares of the classes, with all periods above 5 along x counted as one class."""
    return label_shares(runs["label"].where(~(abs(runs["period_x"]) > 5), "periods above 5"))


def _agents_in(panels: list[Panel]) -> list[pd.DataFrame]:
    """Return a table of the dots in each panel that has some, which names the run and its step."""
    return [
        agents_table(one.state, row=one.row, label=one.label, run=one.run, step=one.step)
        for one in panels
        if one.state
    ]


def _legend_entries(panels: Iterable[Axes]) -> tuple[list[Artist], list[str]]:
    """Return the handles and labels for one legend of all the classes in these axes, in order."""
    entries: dict[str, Artist] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    order = sorted(entries, key=label_order)
    return [entries[label] for label in order], order
