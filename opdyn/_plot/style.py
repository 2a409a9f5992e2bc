"""How every figure looks."""

import io
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import matplotlib as mpl
import pandas as pd
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure

from opdyn._files.outputs import replacing

_Function = TypeVar("_Function", bound=Callable[..., Any])

PAGE_WIDTH = 7.0  # inches: two columns of a journal
INK, GREY, PALE = "#222222", "#777777", "#e6e6e6"
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933")
MARKERS = "os^Dv<>p"
OPINION = r"opinion $\phi$"

# From the colour-blind safe palettes of Okabe and Ito, and of Paul Tol. Flat is blue or grey.
_CLASSES = {
    "flat 1": ("#0072b2", "o"),
    "flat 2": ("#56b4e9", "s"),
    "flat 3": ("#332288", "D"),
    "flat 4": ("#8fa3b8", "p"),
    "flat 5": ("#4d5d6c", "h"),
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
    "undecided": ("#000000", "x"),
}
_SPARE = ("#ddcc77", "#aa4499", "#663333", "#ffaabb", "#bbcc33", "#99ddcc", "#ee8866")
_MORE_SPARE = ("#225555", "#cc3311", "#ccddaa", "#bbccee", "#666633", "#eeeebb", "#ffcccc")
_CYCLIC = LinearSegmentedColormap.from_list(  # no white, which would vanish on the page
    "opinion", ["#5e2f63", "#b5532a", "#e0b23f", "#7cc7b4", "#3a7cc0", "#5e2f63"]
)
_SETTINGS: Any = {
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
    figure: Figure
    numbers: pd.DataFrame  # what is plotted


class _Page(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, even if pyplot was never imported."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()


def styled(function: _Function) -> _Function:
    """Draw in this style, and leave the user's own settings alone."""
    return cast(_Function, mpl.rc_context(_SETTINGS)(function))


def page(height: float) -> Any:
    """A Figure. Untyped, since what its `subplots` return depends on their numbers."""
    return _Page(figsize=(PAGE_WIDTH, height))


def footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(text, color=GREY)


def look_of(label: str) -> dict[str, Any]:
    """A class has the same colour and marker in every figure."""
    number = zlib.crc32(label.encode())
    colour, marker = _CLASSES.get(label, (_SPARE[number % 7], MARKERS[number // 7 % 8]))
    return {"color": colour, "marker": marker}


def looks_of(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """As `look_of`, but of two rare classes that would look alike, one takes a free colour."""
    looks = {label: look_of(label) for label in labels}
    taken: set[str] = set()
    for look in looks.values():
        if look["color"] in taken:
            used = {one["color"] for one in looks.values()}
            free = (colour for colour in (*_SPARE, *_MORE_SPARE) if colour not in used)
            look["color"] = next(free, look["color"])
        taken.add(look["color"])
    return looks


def opinion_colours(opinions: str) -> Colormap:
    return _CYCLIC if opinions == "circle" else mpl.colormaps["viridis"]


@styled
def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, metadata={"CreationDate": None} if draft.suffix == ".pdf" else None)
