"""The picture of any sweep: bars, lines or a phase diagram, by how many things vary."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from opdyn._plot.curves import series_lines, survival_lines
from opdyn._plot.phases import (
    case_parameters,
    commonest_map,
    dimension_name,
    phase_diagram,
    tick_names,
)
from opdyn._plot.shares import (
    class_legend,
    runs_text,
    share_bars,
    share_lines,
    table,
    undecided_text,
)
from opdyn._plot.style import Drawing, footnote, page, styled
from opdyn._spec.verdict import label_order
from opdyn._statistics.shares import shares as count_shares
from opdyn._statistics.survival import survival

_MAX_PANELS = 24
_MAX_CURVES = 8


@styled
def overview(runs: xr.Dataset) -> Drawing:
    runs = runs.drop_dims(["agent", "link"], errors="ignore")
    runs = runs.squeeze([d for d in runs["point"].dims if runs.sizes[d] == 1])
    shares, varied = count_shares(runs), [str(d) for d in runs["point"].dims]
    series = [str(name) for name in runs if "step" in runs[name].dims]
    lifetimes = runs.attrs.get("until") == "changed"
    slices = int(np.prod([runs.sizes[d] for d in varied[:-2]]))
    main = {0: 3.0, 1: 3.4, 2: 6.0}.get(len(varied), 0.6 + 2.2 * -(-min(slices, _MAX_PANELS) // 3))
    heights = [main] + [2.6] * lifetimes + [2.0] * len(series)
    figure = page(sum(heights))
    parts = iter(figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat)

    notes = [
        runs_text(shares["runs"]),
        undecided_text(shares),
        *_classes(next(parts), shares, varied),
    ]
    if (runs["stopped_by"] == "horizon").any():
        notes.append("classes as they stood at a fixed horizon")
    if lifetimes:
        survival_lines(next(parts).subplots(), dict(_some(survival(runs), varied)))
    for name in series:
        series_lines(next(parts).subplots(), {k: r[name] for k, r in _some(runs, varied)}, name)
    if (lifetimes or series) and runs["point"].size > _MAX_CURVES:
        notes.append(f"curves for some of the {runs['point'].size} points")
    footnote(figure, "; ".join(notes))
    return Drawing(figure, table(shares))


def _classes(figure: Any, shares: xr.Dataset, varied: list[str]) -> list[str]:
    """Returns what the footnote should add."""
    if len(varied) <= 1:
        _one_parameter(figure, shares, varied)
        return ["95% intervals"]
    up, across = sorted(varied[-2:], key=shares.sizes.__getitem__)
    if len(varied) == 2:
        phase_diagram(figure, shares, across, up)
        widest = 100 * float((shares["high"] - shares["low"]).max())
        return [f"95% intervals are at most {widest:.0f} points wide"]
    every = list(_slices(shares, varied[:-2]))
    shown = every[:_MAX_PANELS]
    panels = figure.subplots(-(-len(shown) // 3), min(3, len(shown)), squeeze=False)
    entries: dict[Any, Any] = {}
    for axes, (title, part) in zip(panels.flat, shown, strict=False):
        entries |= {patch.get_label(): patch for patch in commonest_map(axes, part, across, up)}
        axes.set_title(title)
    for axes in panels.flat[len(shown) :]:
        axes.set_visible(False)
    handles = [entries[label] for label in sorted(entries, key=label_order)]
    figure.legend(handles=handles, loc="outside upper center", ncols=6)
    left_out = [f"the first {len(shown)} of {len(every)} slices"] if len(every) > len(shown) else []
    return ["the commonest class and its share (%)", *left_out]


def _one_parameter(figure: Any, shares: xr.Dataset, varied: list[str]) -> None:
    axes = figure.subplots()
    names = case_parameters(shares) if varied == ["case"] else varied
    values = shares[names[0]].values if len(names) == 1 else np.array([""])
    if values.dtype.kind in "if" and np.isfinite(values).all():
        share_lines(axes, shares.sortby(names[0]), names[0])
        if (
            values.min() > 0
            and values.max() >= 30 * values.min()
            and np.median(values) < values.max() / 3
        ):
            axes.set_xscale("log")
    elif varied:
        share_bars(axes, shares, varied[0], tick_names(shares, varied[0]))
        axes.set_xlabel(dimension_name(shares, varied[0]))
    else:
        share_bars(axes, shares.expand_dims("row"), "row", [""])
    class_legend(figure, [axes], loc="outside right upper", ncols=1 + shares.sizes["label"] // 18)


def _some(data: xr.Dataset, varied: list[str]) -> list[tuple[str, xr.Dataset]]:
    total = int(np.prod([data.sizes[dimension] for dimension in varied]))
    return list(_slices(data, varied, stride=-(-total // _MAX_CURVES)))


def _slices(
    data: xr.Dataset, dimensions: list[str], stride: int = 1
) -> Iterator[tuple[str, xr.Dataset]]:
    names = [
        [f"{dimension_name(data, d)} = {tick}" for tick in tick_names(data, d)] for d in dimensions
    ]
    for place in itertools.islice(np.ndindex(*map(len, names)), 0, None, stride):
        title = ", ".join(along[k] for along, k in zip(names, place, strict=True))
        yield title or "all runs", data.isel(dict(zip(dimensions, place, strict=True)))
