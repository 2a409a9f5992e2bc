"""The paper's Figures 1 and 9, which explain the model and need no runs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from opdyn._analysis.plots.colours import Palette
from opdyn._analysis.plots.style import (
    GREY,
    INK,
    OPINION,
    SERIES,
    Drawing,
    new_figure,
    styled,
)
from opdyn._paper.formulas import three_point_mean

_PAIR = np.array([0.2, 0.8])  # the two opinions whose difference Figure 1 shows
_ACCENT = SERIES[1]

_SITES = np.arange(-2, 3)
_CURVES = {
    "(a) a bend moves toward the line": np.array([0.2, 0.3, 0.8, 0.6, 0.7]),
    "(b) a straight line stays": np.linspace(0.2, 0.7, len(_SITES)),
}


@styled
def fig1() -> Drawing:
    """Draw Figure 1: the two lattices and the two spaces of opinions."""
    figure = new_figure(2.0)
    lattices, spaces = figure.subfigures(1, 2)
    lattices.suptitle("(a) the lattice", x=0.02, ha="left")
    spaces.suptitle("(b) opinions", x=0.02, ha="left")
    panels = [*lattices.subplots(1, 2), *spaces.subplots(1, 2)]
    _draw_rectangle(panels[0])
    _draw_torus(panels[1])
    gaps = {"line": _draw_line(panels[2]), "circle": _draw_circle(panels[3])}
    for axes, name in zip(panels, ("rectangle", "torus", "line", "circle"), strict=True):
        axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
        axes.text(0, -1.55, name, ha="center")
        axes.set_axis_off()
    numbers = {
        "opinions": list(gaps),
        "one": _PAIR[0],
        "other": _PAIR[1],
        "difference": gaps.values(),
    }
    return Drawing(figure, pd.DataFrame(numbers))


def _draw_rectangle(axes: Axes) -> None:
    """Draw a small lattice with walls, and the four moves of one agent."""
    x, y = np.meshgrid(np.arange(-3, 4) * 0.4, np.arange(-2, 3) * 0.4)
    axes.plot(x, y, x.T, y.T, color=GREY, linewidth=0.5)
    arrow = {"arrowstyle": "-|>", "color": _ACCENT, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 7}
    for move in ((0.4, 0), (-0.4, 0), (0, 0.4), (0, -0.4)):
        axes.annotate("", move, (0, 0), arrowprops=arrow)
    axes.plot(0, 0, "o", color=_ACCENT, markersize=5)
    axes.text(0, -1.05, "$X$", ha="center", va="center")
    axes.text(-1.4, 0, "$Y$", ha="center", va="center")


def _draw_torus(axes: Axes) -> None:
    """Draw a lattice on a torus, by painting its faces from back to front."""
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 29), np.linspace(0, 2 * np.pi, 13))
    ring, z, tilt = 0.95 + 0.36 * np.cos(v), 0.36 * np.sin(v), np.radians(38)
    across, away = ring * np.cos(u), ring * np.sin(u)
    up, depth = away * np.sin(tilt) + z * np.cos(tilt), away * np.cos(tilt) - z * np.sin(tilt)
    faces = [([i, i + 1, i + 1, i], [j, j, j + 1, j + 1]) for i, j in np.ndindex(12, 28)]
    for face in sorted(faces, key=lambda face: -depth[face].mean()):
        axes.fill(across[face], up[face], facecolor="white", edgecolor=GREY, linewidth=0.4)


def _draw_line(axes: Axes) -> float:
    """Draw the line of opinions with two of them marked, and return their difference."""
    opinions, gap = np.linspace(0, 1, 300), round(float(np.ptp(_PAIR)), 12)
    axes.scatter(2.4 * opinions - 1.2, 0 * opinions, 9, Palette("line")(opinions), linewidths=0)
    axes.plot(2.4 * _PAIR - 1.2, [0, 0], "o", color=INK, markersize=5)
    axes.plot(2.4 * _PAIR - 1.2, [0.25, 0.25], color=INK, marker="|")
    for opinion in (0, *_PAIR, 1):
        axes.text(2.4 * opinion - 1.2, -0.35, f"{opinion:g}", ha="center")
    axes.text(0, 0.35, rf"$|\Delta| = {gap:g}$", ha="center")
    return gap


def _draw_circle(axes: Axes) -> float:
    """Draw the circle of opinions with two of them marked, and return their difference."""

    def place(opinions: float | np.ndarray, radius: float) -> tuple[ArrayLike, ArrayLike]:
        return radius * np.sin(2 * np.pi * opinions), radius * np.cos(2 * np.pi * opinions)

    opinions, gap = np.linspace(0, 1, 600), round(1 - float(np.ptp(_PAIR)), 12)
    axes.scatter(*place(opinions, 0.9), 9, Palette("circle")(opinions), linewidths=0)
    axes.plot(*place(_PAIR, 0.9), "o", color=INK, markersize=5)
    axes.plot(*place(np.linspace(-gap / 2, gap / 2), 0.68), color=INK)
    for opinion, name in ((0, "0 = 1"), *((one, f"{one:g}") for one in _PAIR)):
        axes.text(*place(opinion, 1.22 if opinion else 1.12), name, ha="center", va="center")
    axes.text(0, 0.05, rf"$|\Delta| = {gap:g}$", ha="center")
    return gap


@styled
def fig9() -> Drawing:
    """Draw Figure 9: the three-point mean, whose fixed points are straight lines."""
    figure, tables = new_figure(2.4), []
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
