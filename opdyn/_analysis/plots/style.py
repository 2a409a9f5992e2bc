"""How every figure looks: its size, fonts and colours, and how names and values are written."""

import io
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from opdyn._files.outputs import replacing
from opdyn._model.verdict import FRAGMENTED, UNDECIDED

_Function = TypeVar("_Function", bound=Callable[..., Any])

Style = dict[str, Any]  # keyword arguments for Matplotlib, such as color and marker

PAGE_WIDTH = 7.0  # inches: two columns of a journal
INK, GREY, PALE = "#222222", "#777777", "#e6e6e6"
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933")
MARKERS = "os^Dv<>p"
OPINION = r"opinion $\phi$"
SHARE = "share of runs (%)"
_AXIS_NAMES = {
    "opinion": OPINION,
    "n_agents": "agents $N$",
    "width": "width $X$",
    "height": "height $Y$",
    "threshold": "threshold $d$",
    "convergence": "convergence $g$",
}

# From the colour-blind safe palettes of Okabe and Ito, and of Paul Tol. Flat is blue or grey.
_CLASS_STYLES = {
    "flat 1": ("#0072b2", "o"),
    "flat 2": ("#56b4e9", "s"),
    "flat 3": ("#332288", "D"),
    "flat 4": ("#8fa3b8", "p"),
    "flat 5": ("#4d5d6c", "h"),
    FRAGMENTED: ("#bb5566", "P"),
    "consensus": ("#0072b2", "o"),
    "majority": ("#56b4e9", "s"),
    "split 2": ("#e69f00", "^"),
    "split 3": ("#009e73", "v"),
    "split 4": ("#332288", "D"),
    "periodic": ("#d55e00", "^"),
    "period 1": ("#d55e00", "^"),
    "period 2": ("#e69f00", "v"),
    "period 3": ("#882255", "<"),
    "period 4": ("#cc79a7", ">"),
    "period 5": ("#8c510a", "P"),
    "period 1/2": ("#009e73", "d"),
    "period 1/3": ("#999933", "X"),
    "period 1/4": ("#115522", "H"),
    "period 2/2": ("#ee3377", "*"),
    "periodic along x": ("#aa3377", ">"),
    "periodic along y": ("#44aa99", "^"),
    "periodic both ways": ("#ccbb44", "*"),
    "periods above 5": ("#999999", "h"),
    "other classes": ("#bbbbbb", "."),
    UNDECIDED: ("#000000", "x"),
}
_SPARE = ("#ddcc77", "#aa4499", "#663333", "#ffaabb", "#bbcc33", "#99ddcc", "#ee8866")
_MORE_SPARE = ("#225555", "#cc3311", "#ccddaa", "#bbccee", "#666633", "#eeeebb", "#ffcccc")
_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1,
    "lines.markersize": 3.5,
    "figure.titlesize": 8.5,
    "figure.labelsize": 7,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 250,
    "pdf.fonttype": 42,
}


class Drawing(NamedTuple):
    """A figure, and a table of the numbers that it shows."""

    figure: Figure
    numbers: pd.DataFrame


def styled(function: _Function) -> _Function:
    """Decorate a function to draw in opdyn's style, and leave the user's own settings alone."""
    return cast(_Function, mpl.rc_context(_SETTINGS)(function))


class _StyledFigure(Figure):
    """A Figure that is saved in opdyn's style, and that a notebook shows even without pyplot."""

    @styled
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure as Matplotlib does, by default at print resolution, with whole fonts."""
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Return the figure as a PNG, which is how a notebook shows it."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    """Return an empty figure of this size in inches."""
    return _StyledFigure(figsize=(width, height))


def footnote(figure: Figure, text: str) -> None:
    """Write grey text below a figure."""
    figure.supxlabel(text, color=GREY)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the path's suffix. A PDF has no date, so that it repeats."""
    with replacing(path) as draft:
        figure.savefig(draft, metadata={"CreationDate": None} if draft.suffix == ".pdf" else None)


def class_style(label: str) -> Style:
    """Return a class's colour and marker, which are the same in every figure."""
    number = zlib.crc32(label.encode())
    colour, marker = _CLASS_STYLES.get(label, (_SPARE[number % 7], MARKERS[number // 7 % 8]))
    return {"color": colour, "marker": marker}


def distinct_class_styles(labels: Iterable[str]) -> dict[str, Style]:
    """Return each class's style. Of two with one colour, the later gets a free one, if any."""
    styles = {label: class_style(label) for label in labels}
    taken: set[str] = set()
    for style in styles.values():
        if style["color"] in taken:
            used = {one["color"] for one in styles.values()}
            free = (colour for colour in (*_SPARE, *_MORE_SPARE) if colour not in used)
            style["color"] = next(free, style["color"])
        taken.add(style["color"])
    return styles


def axis_name(parameter: str) -> str:
    """Return the name of a parameter or measure for an axis, with the paper's letter if any."""
    return _AXIS_NAMES.get(parameter, _escape_maths(parameter.replace("_", " ")))


def value_text(value: object, digits: int = 4) -> str:
    """Write a value as text. A float has `digits` significant digits, and NaN is "none".

    A whole float below a billion is written in full.
    """
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e9:
            return str(int(value))
        return "none" if np.isnan(value) else f"{value:.{digits}g}"
    return str(value)


def value_label(value: object) -> str:
    """Write a value for Matplotlib: at most 40 letters, with no double quotes, and `$` escaped."""
    text = value_text(value).replace('"', "")
    return _escape_maths(text if len(text) <= 40 else f"{text[:24]}\u2026{text[-15:]}")


def _escape_maths(text: str) -> str:
    """Escape dollar signs, since Matplotlib would take what lies between two for a formula."""
    return text.replace("$", r"\$")
