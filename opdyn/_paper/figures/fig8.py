"""Figure 8: the widths of bands, and three wide groups."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._paper.figures.class_panels import remark, share_text
from opdyn._paper.gallery import Panel, facts_table, model_and_state, panels_of
from opdyn._plot.shares import runs_text, table
from opdyn._plot.states import side_view
from opdyn._plot.style import GREY, INK, OPINION, SERIES, Drawing, footnote, page, styled
from opdyn._statistics.means import mean

_SHOWN = "abcdefg"


@styled
def draw(bands: xr.Dataset, three_groups: xr.Dataset) -> Drawing:
    figure = page(6.3)
    grid = figure.subplots(4, 4, height_ratios=[1, 0.42, 1, 0.42])
    views, insets = grid[::2].ravel(), grid[1::2].ravel()
    widths = {"with drift": mean(bands["sigma"]), "without drift": mean(bands["sigma_still"])}
    for case, letter in zip(range(bands.sizes["case"]), _SHOWN, strict=False):
        band = bands.isel(case=case)
        _band(views[case], band, letter, [width.isel(case=case) for width in widths.values()])
        _histogram(insets[case], band)
    (transient,) = panels_of(three_groups)
    _transient(views[-1], insets[-1], transient)
    for axes in grid[::2, 0]:
        axes.set_ylabel(OPINION)

    runs, kept = bands["steps"].count("replicate"), int(bands["sigma"].count())
    footnote(
        figure,
        r"Under (a) to (g): opinions at $x$ = 500 about their centre, with the fit; "
        r"filled with the band's drift, outlined without it ($\sigma_0$)."
        f"\n{runs_text(runs)}, of which {kept} of {int(runs.sum())} kept their period and "
        f"{int((bands['label'] == 'undecided').sum())} were undecided; \u00b1 gives 95% intervals",
    )
    tables = [table(width, sigma=name) for name, width in widths.items()]
    return Drawing(figure, pd.concat([*tables, facts_table([transient])]))


def _band(axes: Any, band: xr.Dataset, letter: str, widths: list[xr.Dataset]) -> None:
    model, state = model_and_state(band)
    kept = bool(band["sigma"].count())
    side_view(axes, model, state if kept else None, 1.2)
    lines = [f"({letter}) period {model.initial_period}, $g$ = {model.convergence:g}"]
    for symbol, width in zip((r"\sigma", r"\sigma_0"), widths, strict=True):
        value, half = float(width["mean"]), float(width["high"] - width["mean"])
        margin = f" \u00b1 {half:.4f}" if np.isfinite(half) else ""
        lines.append(f"${symbol}$ = {value:.4f}{margin}" if kept else "no run kept its period")
    axes.set_title("\n".join(lines), size=7)
    axes.set_xlabel("$x$", labelpad=0)
    axes.plot(model.width // 2, -0.03, "^", color=INK, clip_on=False)


def _histogram(axes: Any, band: xr.Dataset) -> None:
    sigmas = band["sigma"].dropna("replicate").values
    if not len(sigmas):
        axes.set_axis_off()
        return
    sigma = sigmas[0]  # of the run that is shown
    reach = min(0.5, 4 * sigma)
    bins, offsets = np.linspace(-reach, reach, 26), np.linspace(-reach, reach, 200)
    axes.hist(band["shown"].dropna("sample"), bins, density=True, color=SERIES[5], alpha=0.7)
    axes.hist(band["shown_still"].dropna("sample"), bins, density=True, histtype="step", color=GREY)
    wrapped = sum(np.exp(-0.5 * ((offsets + turn) / sigma) ** 2) for turn in range(-2, 3))
    axes.plot(offsets, wrapped / (sigma * np.sqrt(2 * np.pi)), color=INK)
    tick = float(f"{0.7 * reach:.1g}")
    _bare(axes, [-tick, 0, tick], r"$\phi$ less its centre")


def _transient(axes: Any, below: Any, panel: Panel) -> None:
    facts = panel.facts
    side_view(axes, panel.model, panel.state, 1.2)
    remark(axes, panel)
    title = f"(h) 3 groups, $g$ = {panel.model.convergence:g}\n{share_text(facts)}"
    axes.set_title(f"{title}\n{facts['runs']:,} runs, {facts['undecided']} undecided", size=7)
    axes.set_xlabel("$x$", labelpad=0)
    if panel.state:
        below.hist(panel.state.opinion, np.linspace(0, 1, 41), color=SERIES[5], alpha=0.7)
        _bare(below, [0, 0.5, 1], rf"every $\phi$, at step {facts['step']:,}")
    else:
        below.set_axis_off()


def _bare(axes: Any, ticks: list[float], name: str) -> None:
    axes.set_xticks(ticks, [f"{tick:g}".replace("-", "\u2212") for tick in ticks])
    axes.set_yticks([])
    axes.set_xlabel(name, size=7, labelpad=1)
    axes.spines["left"].set_visible(False)
