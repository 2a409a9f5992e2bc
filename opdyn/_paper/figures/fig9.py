"""Figure 9: the three-point mean, whose fixed points are straight lines."""

import numpy as np
import pandas as pd

from opdyn._paper.statistics.schematics import three_point_mean
from opdyn._plot.style import GREY, OPINION, SERIES, Drawing, page, styled

_SITES = np.arange(-2, 3)
_CURVES = {
    "(a) a bend moves toward the line": np.array([0.2, 0.3, 0.8, 0.6, 0.7]),
    "(b) a straight line stays": np.linspace(0.2, 0.7, len(_SITES)),
}


@styled
def draw() -> Drawing:
    figure, tables = page(2.4), []
    for axes, (title, now) in zip(figure.subplots(1, 2, sharey=True), _CURVES.items(), strict=True):
        then = three_point_mean(now)
        axes.plot(_SITES, now, "o-", color=SERIES[0], markersize=5, label="at $t$")
        look = {"color": SERIES[1], "markerfacecolor": "none", "markersize": 7}
        axes.plot(_SITES, then, "s--", label="at $t + 1$", **look)
        for source in (1, 2, 3):
            if abs(now[source] - then[2]) > 0.05 or source != 2:
                bend = f"arc3,rad={0.35 * (source - 2) * (1 if source == 1 else -1)}"
                arrow = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 4, "shrinkB": 6}
                start = (_SITES[source], now[source])
                axes.annotate("", (0, then[2]), start, arrowprops=arrow | {"connectionstyle": bend})
        axes.set_xticks(_SITES, [f"$x{site:+d}$" if site else "$x$" for site in _SITES])
        axes.set(title=title, ylim=(0, 1), ylabel=OPINION)
        axes.label_outer()
        tables.append(pd.DataFrame({"panel": title[1], "site": _SITES, "now": now, "then": then}))
    rule = r"$\phi_x(t+1) = \frac{1}{3}\,[\phi_{x-1}(t) + \phi_x(t) + \phi_{x+1}(t)]$"
    axes.text(0.04, 0.88, rule, transform=axes.transAxes)
    axes.legend(loc="lower right")
    return Drawing(figure, pd.concat(tables))
