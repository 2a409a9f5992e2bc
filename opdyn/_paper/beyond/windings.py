"""The distribution of windings against the lattice's shape, beside the Gaussian law."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._paper.statistics.windings import fit_gaussian_law, gaussian_law
from opdyn._plot.shares import SHARE, runs_text, undecided_text
from opdyn._plot.style import GREY, INK, SERIES, Drawing, footnote, page, styled
from opdyn._statistics.intervals import wilson
from opdyn._statistics.shares import shares as count_shares


@styled
def draw(runs: xr.Dataset) -> Drawing:
    figure = page(3.8)
    left, right = figure.subfigures(1, 2, width_ratios=[2.2, 1])
    panels = left.subplots(2, -(-runs.sizes["width"] // 2), sharex=True, sharey=True).flat
    tables = [_histogram(a, runs.sel(width=x)) for a, x in zip(panels, runs["width"], strict=False)]
    numbers = pd.concat(tables)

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
    return Drawing(figure, numbers)


def _histogram(axes: Any, runs: xr.Dataset) -> pd.DataFrame:
    windings, total = runs["period_x"].dropna("replicate").values, int(runs["steps"].count())
    fit, aspect = fit_gaussian_law(windings), float(runs["width"] / runs["height"])
    widest = int(abs(windings).max(initial=0)) + 1
    q = np.arange(-widest, widest + 1)
    count = (windings[:, None] == q).sum(axis=0)
    (low, high), law = wilson(count, total), gaussian_law(fit.k, q)
    axes.bar(q, 100 * count / total, color=SERIES[5])
    axes.vlines(q, 100 * low, 100 * high, color=INK, linewidth=0.6)
    axes.plot(q, 100 * law, ".", color=SERIES[1], markersize=3)
    test = "too few classes to test" if np.isnan(fit.p_value) else f"$p$ = {fit.p_value:.2g}"
    axes.set(title=f"$X/Y$ = {aspect:g}\n{test}", xlabel="winding $q$", ylabel=SHARE)
    axes.label_outer()
    shares = {"count": count, "runs": total, "low": low, "high": high, "law": law}
    return pd.DataFrame({"aspect": aspect, "winding": q, **shares, **fit._asdict()})
