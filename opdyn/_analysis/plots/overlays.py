"""Drawing on the user's own axes, which may hold earlier plots.

A later plot gets colours of its own, and the legend names each plot by what tells it from the rest.
"""

from collections.abc import Mapping
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from opdyn._analysis.plots.panels import Picture, footnote_text, place_legend
from opdyn._analysis.plots.style import GREY, SHARE
from opdyn._errors import InputError
from opdyn._model.verdict import UNDECIDED


class Plot(NamedTuple):
    """One call of `opdyn.plot` on the user's axes."""

    picture: Picture
    notes: list[str] | None  # for the footnote; None if it is turned off
    facts: Mapping[str, str]  # what it shows, such as {"threshold": "threshold = 0.3"}
    label: str | None = None  # the user's name for it


class _Footnote(Annotation):
    """The footnote of some axes. It lists their plots, so that clearing them forgets those too."""

    def __init__(self, axes: Axes) -> None:
        below = {"xycoords": axes.xaxis.label, "textcoords": "offset points", "va": "top"}
        super().__init__("", (0.5, 0), (0, -4), ha="center", size=7, color=GREY, **below)
        self.plots: list[Plot] = []
        axes.add_artist(self).set_clip_on(False)


def draw_on_axes(plot: Plot, axes: Axes) -> None:
    """Add a plot to the user's axes, in their style, and renew the legend and the footnote.

    Raises an InputError if its picture has more than one panel.
    """
    picture = plot.picture
    if len(picture.panels) > 1:
        parameters = " and ".join(picture.roles.panels)
        raise InputError(
            f"ax: holds one panel, but this needs one for each value of {parameters}; "
            "select one value with where, or leave ax out"
        )
    footnote = next((one for one in axes.texts if isinstance(one, _Footnote)), None)
    if footnote:
        picture.follow([earlier.picture for earlier in footnote.plots])
    older_lines = len(axes.lines)
    picture.draw_only_panel(axes)
    for line in axes.lines[older_lines:]:
        line.set_label("")  # only those in the picture's legend get one
    footnote = footnote or _Footnote(axes)
    plots = footnote.plots = [*footnote.plots, plot]
    names, inches = _names_of(plots), axes.bbox.width / axes.figure.dpi
    _renew_legend(axes, plots, names)
    if len(plots) > 1 and plots[0].picture.can_follow:
        meanings = dict.fromkeys(one.picture.marks.meaning for one in plots)
        are_shares = len(meanings) > 1 and all(one.picture.marks.is_share for one in plots)
        axes.set_ylabel(SHARE if are_shares else ", ".join(meanings))
    texts = {
        name: footnote_text([one.picture], one.notes, inches)
        for name, one in zip(names, plots, strict=True)
        if one.notes is not None
    }
    is_common = len(set(texts.values())) == 1
    lines = {text if is_common else f"{name}: {text}": None for name, text in texts.items()}
    footnote.set_text("\n".join(lines))


def _names_of(plots: list[Plot]) -> list[str]:
    """Name each plot by its label, or else by the facts in which the plots differ, or its number.

    A lone plot without a label has an empty name.
    """
    keys = dict.fromkeys(key for plot in plots for key in plot.facts)
    differing = [key for key in keys if len({plot.facts.get(key) for plot in plots}) > 1]
    names = [p.label or ", ".join(p.facts[k] for k in differing if k in p.facts) for p in plots]
    if len(plots) == 1:
        return names
    return [
        name if name and names.count(name) == 1 else f"{name} ({k})" if name else f"plot {k}"
        for k, name in enumerate(names, 1)
    ]


def _renew_legend(axes: Axes, plots: list[Plot], names: list[str]) -> None:
    """Make one legend of all plots and of the user's own labelled artists.

    Its lines are labelled and added to the axes, so that the user's own `legend()` finds them.
    """
    ours: dict[str, Artist] = {}
    for name, (picture, *_) in zip(names, plots, strict=True):
        for entry, handle in picture.legend.items():
            text = entry or name  # a class has one entry for all plots
            if picture.legend_title and UNDECIDED not in entry and name:
                text = f"{name}, {picture.legend_title} = {entry}"
            handle.set_label("" if text in ours else text)
            ours.setdefault(text, handle)
            if isinstance(handle, Line2D) and not handle.axes:
                axes.add_line(handle)
    ours = dict(sorted(ours.items(), key=lambda entry: entry[0] in names))  # classes come first
    handles, labels = axes.get_legend_handles_labels()
    theirs = {text: one for text, one in zip(labels, handles, strict=True) if text not in ours}
    title = plots[0].picture.legend_title if not names[0] else None
    has_colour_bar = any(plot.picture.colour_bar for plot in plots)
    place_legend([axes], ours | theirs, title, has_colour_bar)
