"""Pictures on a page or on the user's axes, with a note of what they rest on."""

import textwrap
from collections.abc import Sequence
from typing import Any

import xarray as xr

from opdyn._errors import InputError
from opdyn._plot.panels import MAX_PANELS, Picture
from opdyn._plot.shares import runs_text, undecided_text
from opdyn._plot.style import GREY, PAGE_WIDTH, footnote, page, styled
from opdyn._statistics.shares import shares

_LETTERS_AN_INCH = 17


@styled
def on_a_page(pictures: Sequence[Picture], notes: list[str]) -> Any:
    for picture in pictures:
        picture.keep_panels(MAX_PANELS)
    heights = [picture.inches() for picture in pictures]
    figure = page(sum(heights))
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat
    for picture, part in zip(pictures, parts, strict=True):
        picture.draw(part)
    footnote(figure, _note(pictures, notes, PAGE_WIDTH))
    return figure


def on_axes(picture: Picture, notes: list[str], axes: Any) -> Any:
    """In the user's own style."""
    if len(picture.panels) > 1:
        names = " and ".join(picture.roles.panels)
        raise InputError(
            f"ax: holds one panel, but this needs one for each value of {names}; "
            "select one value with where, or leave ax out"
        )
    picture.draw_on(axes)
    text = _note([picture], notes, axes.bbox.width / axes.figure.dpi)
    below = {"xycoords": axes.xaxis.label, "textcoords": "offset points", "va": "top"}
    axes.annotate(text, (0.5, 0), (0, -4), ha="center", size=7, color=GREY, **below)
    return axes.get_figure(root=True)


def notes_on_runs(runs: xr.Dataset) -> list[str]:
    counted = shares(runs)
    notes = [runs_text(counted["runs"]), undecided_text(counted)]
    return notes + ["as they stood at a fixed horizon"] * bool(
        (runs["stopped_by"] == "horizon").any()
    )


def notes_on_crossings(found: xr.Dataset) -> list[str]:
    return [f"{int(found['undecided'].sum()):,} of {int(found['runs'].sum()):,} runs undecided"]


def _note(pictures: Sequence[Picture], notes: list[str], inches: float) -> str:
    every = dict.fromkeys([*notes, *(note for picture in pictures for note in picture.notes)])
    return textwrap.fill("; ".join(every), int(_LETTERS_AN_INCH * inches))
