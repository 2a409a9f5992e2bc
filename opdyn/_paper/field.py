"""Figures of the field's standard models. Each is a function from Datasets.

`recipes.FIELD` names the sweeps that each function takes.
"""

import math

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import opdyn
from opdyn._analysis.intervals import Estimates
from opdyn._analysis.plot import draw
from opdyn._analysis.plots.data import numbers_table, runs_text
from opdyn._analysis.plots.lines import line_with_intervals
from opdyn._analysis.plots.style import (
    GREY,
    INK,
    MARKERS,
    PALE,
    SERIES,
    Drawing,
    footnote,
    new_figure,
    styled,
    value_text,
)
from opdyn._analysis.statistics import mean_with_interval, share_with_interval
from opdyn._paper.formulas import binder_cumulants

_ONSAGER = 2 / math.log(1 + math.sqrt(2))
_CRITICAL_ERROR = 0.075  # of majority vote, as published
_CRITICAL_REWIRING = 0.38  # of the adaptive voter, as published


def bifurcation(runs: xr.Dataset) -> Drawing:
    """Draw the bifurcation diagrams of Hegselmann-Krause and Deffuant."""
    return Drawing(opdyn.plot(runs, x="threshold", y="clusters"), opdyn.clusters(runs))


def networks(runs: xr.Dataset) -> Drawing:
    """Draw the consensus threshold against the number of agents, on three kinds of network."""
    found = _consensus_threshold(runs)
    return Drawing(opdyn.plot(found, x="n_agents", by="network.kind"), numbers_table(found))


def mobility(runs: xr.Dataset) -> Drawing:
    """Draw the consensus threshold as mobility goes from none to well mixed."""
    found = _consensus_threshold(runs)
    return Drawing(opdyn.plot(found, x="mobility"), numbers_table(found))


@styled
def binder(ising: xr.Dataset, majority_vote: xr.Dataset) -> Drawing:
    """Draw Binder's cumulants of two models, and where those of the two largest lattices cross."""
    figure, tables = new_figure(2.9), []
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, title, runs, along, published in (
        (left, "(a) Ising", ising, "ising.temperature", _ONSAGER),
        (right, "(b) majority vote", majority_vote, "majority_vote.error", _CRITICAL_ERROR),
    ):
        cumulants = binder_cumulants(runs)
        gain = cumulants.diff("n_agents")  # over the next smaller lattice
        found = opdyn.crossing(runs.sel(n_agents=gain["n_agents"]), gain, along, level=0)
        curves = mean_with_interval(cumulants)
        _draw_sizes(axes, curves, along)
        _mark_crossing(axes, found.isel(n_agents=-1), published)
        axes.set_title(title)
        tables.append(_table(curves, found, along, published))
    left.set_ylabel(r"Binder's $1 - \langle m^4 \rangle / 3 \langle m^2 \rangle^2$")
    footnote(figure, f"{runs_text(curves['runs'])}; 95% intervals; grey: that of the crossing")
    return Drawing(figure, pd.concat(tables))


def axelrod(runs: xr.Dataset) -> Drawing:
    """Draw the number of Axelrod's regions against the number of values of a feature."""
    return draw(runs, x="opinions.values", y=runs["n_clusters"].rename("regions"))


@styled
def adaptive_voter(runs: xr.Dataset) -> Drawing:
    """Draw the share of the adaptive voter's runs that split, and the time that runs take."""
    along, has_split = "adaptive_voter.rewiring", runs["kind"] == "split"
    shares = share_with_interval(has_split.sum("replicate"), runs["steps"].count("replicate"))
    shares = 100 * shares[["share", "low", "high"]].rename(share="mean")
    times, found = mean_with_interval(runs["rounds"]), opdyn.crossing(runs, has_split, along)

    figure = new_figure(2.9)
    left, right = figure.subplots(1, 2)
    _draw_sizes(left, shares, along)
    _mark_crossing(left, found.isel(n_agents=-1), _CRITICAL_REWIRING)
    left.set(title="(a) both opinions keep over 10% of the agents", ylabel="split runs (%)")
    _draw_sizes(right, times, along)
    right.set(title="(b) the time to freeze", ylabel="rounds", yscale="log")
    footnote(
        figure, f"{runs_text(times['runs'])}; 95% intervals; grey: where half of the largest split"
    )
    curves = xr.concat([shares, times.drop_vars("runs")], pd.Index(["split", "rounds"], name="of"))
    return Drawing(figure, _table(curves, found, along, _CRITICAL_REWIRING))


def _consensus_threshold(runs: xr.Dataset) -> xr.Dataset:
    """Find the threshold at which half of the runs end in a single cluster."""
    return opdyn.crossing(runs, (runs["n_clusters"] == 1).rename("consensus"), along="threshold")


def _draw_sizes(axes: Axes, curves: xr.Dataset, along: str) -> None:
    """Draw a line of means with their intervals for each number of agents."""
    for k, n_agents in enumerate(curves["n_agents"].values):
        line = Estimates.from_columns(curves.sel(n_agents=n_agents))
        style = {"color": SERIES[k], "marker": MARKERS[k], "label": f"$N$ = {n_agents:,}"}
        line_with_intervals(axes, curves[along].values, line, k - 1, **style)
    axes.set_xlabel(along.partition(".")[2])


def _mark_crossing(axes: Axes, found: xr.Dataset, published: float) -> None:
    """Mark one result of `opdyn.crossing` within its interval, and the published value."""
    limits = axes.get_xlim()  # an interval can be open
    axes.axvspan(*found[["low", "high"]].to_dataarray().clip(*limits).values, color=PALE, zorder=0)
    ours = float(found["crossing"])
    axes.axvline(ours, color=GREY, label=f"ours: {value_text(ours)}")
    axes.axvline(published, color=INK, linestyle="--", label=f"published: {published:.4g}")
    axes.set_xlim(limits)
    axes.legend()


def _table(curves: xr.Dataset, found: xr.Dataset, along: str, published: float) -> pd.DataFrame:
    """Return a row for each mean of the curves, with the crossing at its number of agents."""
    ends = found[["crossing", "low", "high"]].rename(low="crossing_low", high="crossing_high")
    both = xr.merge([one.reset_coords(drop=True) for one in (curves, ends)], join="outer")
    return numbers_table(both.rename({along: "value"}), parameter=along, published=published)
