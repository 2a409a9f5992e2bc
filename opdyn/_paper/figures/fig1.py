"""Figure 1: the two lattices and the two spaces of opinions."""

from typing import Any

import numpy as np
import pandas as pd

from opdyn._plot.style import GREY, INK, SERIES, Drawing, opinion_colours, page, styled

_PAIR = np.array([0.2, 0.8])
_ACCENT = SERIES[1]


@styled
def draw() -> Drawing:
    figure = page(2.0)
    lattices, spaces = figure.subfigures(1, 2)
    lattices.suptitle("(a) the lattice", x=0.02, ha="left")
    spaces.suptitle("(b) opinions", x=0.02, ha="left")
    panels = [*lattices.subplots(1, 2), *spaces.subplots(1, 2)]
    _rectangle(panels[0])
    _torus(panels[1])
    gaps = {"line": _line(panels[2]), "circle": _circle(panels[3])}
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


def _rectangle(axes: Any) -> None:
    x, y = np.meshgrid(np.arange(-3, 4) * 0.4, np.arange(-2, 3) * 0.4)
    axes.plot(x, y, x.T, y.T, color=GREY, linewidth=0.5)
    arrow = {"arrowstyle": "-|>", "color": _ACCENT, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 7}
    for move in ((0.4, 0), (-0.4, 0), (0, 0.4), (0, -0.4)):
        axes.annotate("", move, (0, 0), arrowprops=arrow)
    axes.plot(0, 0, "o", color=_ACCENT, markersize=5)
    axes.text(0, -1.05, "$X$", ha="center", va="center")
    axes.text(-1.4, 0, "$Y$", ha="center", va="center")


def _torus(axes: Any) -> None:
    """Its faces, painted from back to front."""
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 29), np.linspace(0, 2 * np.pi, 13))
    ring, z, tilt = 0.95 + 0.36 * np.cos(v), 0.36 * np.sin(v), np.radians(38)
    across, away = ring * np.cos(u), ring * np.sin(u)
    up, depth = away * np.sin(tilt) + z * np.cos(tilt), away * np.cos(tilt) - z * np.sin(tilt)
    faces = [([i, i + 1, i + 1, i], [j, j, j + 1, j + 1]) for i, j in np.ndindex(12, 28)]
    for face in sorted(faces, key=lambda face: -depth[face].mean()):
        axes.fill(across[face], up[face], facecolor="white", edgecolor=GREY, linewidth=0.4)


def _line(axes: Any) -> float:
    opinions, gap = np.linspace(0, 1, 300), round(float(np.ptp(_PAIR)), 12)
    axes.scatter(
        2.4 * opinions - 1.2, 0 * opinions, 9, opinion_colours("line")(opinions), linewidths=0
    )
    axes.plot(2.4 * _PAIR - 1.2, [0, 0], "o", color=INK, markersize=5)
    axes.plot(2.4 * _PAIR - 1.2, [0.25, 0.25], color=INK, marker="|")
    for opinion in (0, *_PAIR, 1):
        axes.text(2.4 * opinion - 1.2, -0.35, f"{opinion:g}", ha="center")
    axes.text(0, 0.35, rf"$|\Delta| = {gap:g}$", ha="center")
    return gap


def _circle(axes: Any) -> float:
    def place(opinions: Any, radius: float) -> tuple[Any, Any]:
        return radius * np.sin(2 * np.pi * opinions), radius * np.cos(2 * np.pi * opinions)

    opinions, gap = np.linspace(0, 1, 600), round(1 - float(np.ptp(_PAIR)), 12)
    axes.scatter(*place(opinions, 0.9), 9, opinion_colours("circle")(opinions), linewidths=0)
    axes.plot(*place(_PAIR, 0.9), "o", color=INK, markersize=5)
    axes.plot(*place(np.linspace(-gap / 2, gap / 2), 0.68), color=INK)
    for opinion, name in ((0, "0 = 1"), *((one, f"{one:g}") for one in _PAIR)):
        axes.text(*place(opinion, 1.22 if opinion else 1.12), name, ha="center", va="center")
    axes.text(0, 0.05, rf"$|\Delta| = {gap:g}$", ha="center")
    return gap
