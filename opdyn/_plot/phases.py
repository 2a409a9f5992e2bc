"""Phase diagrams: the commonest class over two parameters, and each class's share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from opdyn._plot.shares import SHARE, axis_name
from opdyn._plot.style import look_of
from opdyn._spec.verdict import UNDECIDED

_MAX_TICKS = 9
_MAX_CLASSES = 8
_MAX_WRITTEN_CELLS = 150


def commonest_map(axes: Any, shares: xr.Dataset, across: str, up: str) -> list[Patch]:
    """Returns entries for a legend. Each cell says the percentage, if there is room."""
    share = shares["share"].transpose(up, across, "label")
    labels, best = share["label"].values, share.fillna(-1).argmax("label").values
    colours = np.array([to_rgba(look_of(label)["color"]) for label in labels])[best]
    most = share.fillna(0).max("label").values
    colours[most == 0] = to_rgba("white")
    _cells(axes, colours, shares, across, up)
    for (row, column), value in np.ndenumerate(most if most.size <= _MAX_WRITTEN_CELLS else []):
        dark = colours[row, column, :3] @ [0.3, 0.59, 0.11] < 0.55
        text = {"ha": "center", "va": "center", "size": 6, "color": "white" if dark else "black"}
        axes.text(column, row, f"{100 * value:.0f}" if value else "", **text)
    shown = labels[np.unique(best[most > 0])]
    return [Patch(color=look_of(label)["color"], label=label) for label in shown]


def phase_diagram(figure: Any, shares: xr.Dataset, across: str, up: str) -> None:
    top, bottom = figure.subfigures(2, 1, height_ratios=[1.15, 1])
    axes = top.subplots()
    entries = commonest_map(axes, shares, across, up)
    axes.legend(handles=entries, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_title("the commonest class, and its share (%)")

    peaks = shares["share"].max([across, up]).to_series().drop(UNDECIDED)
    labels = [*peaks.index[peaks.index.isin(peaks.nlargest(_MAX_CLASSES - 1).index)], UNDECIDED]
    panels = bottom.subplots(2, -(-len(labels) // 2), sharex=True, sharey=True, squeeze=False)
    for axes, label in zip(panels.flat, labels, strict=False):
        share = 100 * shares["share"].sel(label=label).transpose(up, across)
        image = _cells(axes, share, shares, across, up, 4, cmap="cividis", vmin=0, vmax=100)
        axes.set_title(label)
        axes.label_outer()
    for axes in panels.flat[len(labels) :]:
        axes.set_visible(False)
    bottom.colorbar(image, ax=panels, label=SHARE, fraction=0.03, pad=0.02)


def tick_names(shares: xr.Dataset, dimension: str) -> list[str]:
    """A case is named by the parameters that differ between cases."""
    if dimension != "case":
        return [_short(value) for value in shares[dimension].values]
    return [
        ", ".join(_short(shares[name].values[k]) for name in case_parameters(shares))
        for k in range(shares.sizes["case"])
    ]


def dimension_name(shares: xr.Dataset, dimension: str) -> str:
    return ", ".join(
        map(axis_name, case_parameters(shares) if dimension == "case" else [dimension])
    )


def case_parameters(shares: xr.Dataset) -> list[str]:
    along = (str(n) for n, values in shares.coords.items() if values.dims == ("case",))
    names = [
        n for n in along if n not in ("case", "point", "model") and len(set(shares[n].values)) > 1
    ]
    follows = {"n_agents", "density"} if {"width", "height"} & set(names) else {"density"}
    fewer = [name for name in names if name not in follows]
    distinct = len(set(zip(*(shares[name].values for name in fewer), strict=True)))
    return fewer if distinct == shares.sizes["case"] else names


def _cells(
    axes: Any,
    values: Any,
    shares: xr.Dataset,
    across: str,
    up: str,
    most: int = _MAX_TICKS,
    **look: Any,
) -> Any:
    """Cells of one size, so that any spacing of values reads alike."""
    image = axes.imshow(values, origin="lower", aspect="auto", interpolation="nearest", **look)
    for axis, dimension in ((axes.xaxis, across), (axes.yaxis, up)):
        names = tick_names(shares, dimension)
        stride = -(-len(names) // most)
        axis.set_ticks(range(0, len(names), stride), names[::stride])
        axis.set_label_text(dimension_name(shares, dimension))
    return image


def _short(value: Any) -> str:
    if isinstance(value, float):
        return "none" if np.isnan(value) else f"{value:.4g}"
    return str(value).replace('"', "").replace("$", r"\$")
