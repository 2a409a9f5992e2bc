"""Panels that each show one run of a class, under that class's share."""

from collections.abc import Iterator
from typing import Any

from opdyn._paper.gallery import Panel, facts_table, rows_of
from opdyn._plot.shares import SHARE
from opdyn._plot.style import GREY, INK, footnote, look_of


def share_text(facts: dict[str, Any]) -> str:
    share, low, high = (100 * facts[name] for name in ("share", "low", "high"))
    return f"{share:.1f}% ({low:.1f}\u2013{high:.1f})"


def class_rows(
    figure: Any, panels: list[Panel], heading: str, projection: str | None = None
) -> Iterator[tuple[Any, Panel]]:
    """Lay out a row for each point, and yield titled axes for each of its classes."""
    rows = rows_of(panels)
    columns = max(map(len, rows.values()), default=1)
    parts = figure.subfigures(max(len(rows), 1), 1, squeeze=False).flat
    for part, (name, row) in zip(parts, rows.items(), strict=False):
        runs, undecided = row[0].facts["runs"], row[0].facts["undecided"]
        others = runs - undecided - sum(panel.facts["count"] for panel in row)
        counts = f"{runs:,} runs: {others:,} in other classes, {undecided:,} undecided"
        part.suptitle(f"({name}) {heading.format(row[0].model)}.  {counts}", x=0.01, ha="left")
        views = part.subplots(1, columns, subplot_kw={"projection": projection}, squeeze=False)[0]
        for axes, panel in zip(views, row, strict=False):
            facts = panel.facts
            name = facts["label"].replace(" ", r"\ ")
            title = rf"$\mathbf{{{name}}}$" + f"\n{share_text(facts)}\npaper: {facts['paper']}"
            axes.set_title(title, loc="center", size=7.5, y=0.9 if projection else None)
            remark(axes, panel)
            yield axes, panel
        for axes in views[len(row) :]:
            axes.remove()
        if columns - len(row) >= 2:
            _against_the_paper(part.add_axes((len(row) / columns + 0.13, 0.22, 0.33, 0.6)), panels)
    footnote(
        figure,
        "Shares with 95% intervals. Each picture is one run of its class, settled. "
        "Groups under 10% do not count.",
    )


def _against_the_paper(axes: Any, panels: list[Panel]) -> None:
    """Every panel's share, in the room that a short row leaves."""
    table = facts_table(panels)
    share, low, high, paper = (100 * table[n] for n in ("share", "low", "high", "paper_share"))
    colours = [look_of(label)["color"] for label in table["label"]]
    axes.barh(
        table.index,
        share,
        color=colours,
        xerr=(share - low, high - share),
        error_kw={"linewidth": 0.7},
    )
    axes.plot(paper, table.index, "D", color=INK, markerfacecolor="white", label="paper")
    axes.set_yticks(table.index, "(" + table["row"] + ") " + table["label"])
    axes.set(xlabel=SHARE, xlim=(-2, 104), ylim=(len(table) - 0.4, -0.6))
    axes.legend(loc="lower right")


def remark(axes: Any, panel: Panel) -> None:
    """Say so if the panel has no run, or one from outside the counted runs."""
    facts, write = panel.facts, getattr(axes, "text2D", axes.text)
    absent = f"not observed\nin {facts.get('runs', 0):,} runs"
    place = {"transform": axes.transAxes, "ha": "center", "va": "center", "color": GREY}
    if panel.state is None:
        write(0.5, 0.5, "no run stayed\nin this class" if facts["count"] else absent, **place)
    elif facts.get("borrowed"):
        box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
        write(0.5, 0.5, "example from a larger\nsweep; not counted", size=6, bbox=box, **place)
