"""Figure 2: on a rectangle, opinions straighten to flat."""

import xarray as xr

from opdyn._paper.figures.class_panels import share_text
from opdyn._paper.gallery import facts_table, panels_of, rows_of
from opdyn._plot.states import side_view, space_view
from opdyn._plot.style import OPINION, Drawing, page, styled


@styled
def draw(snapshots: xr.Dataset) -> Drawing:
    figure, panels = page(3.7), panels_of(snapshots)
    for part, (name, row) in zip(figure.subfigures(2, 1), rows_of(panels).items(), strict=False):
        model, facts = row[0].model, row[0].facts
        part.suptitle(
            f"({name}) {model.width} \u00d7 {model.height}, one run.  Of {facts['runs']:,} runs, "
            f"{share_text(facts)} end flat and {facts['undecided']} are undecided",
            x=0.01,
            ha="left",
        )
        ring = model.height == 1
        views = part.subplots(1, len(row), subplot_kw=None if ring else {"projection": "3d"})
        for axes, (_, state, facts) in zip(views, row, strict=True):
            assert state
            (side_view if ring else space_view)(axes, model, state, 1.5 if ring else 0.5)
            axes.set_title(f"$t$ = {facts['step']:,}", loc="center")
            if ring:
                axes.set(xlabel="$x$", ylabel=OPINION)
                axes.label_outer()
    return Drawing(figure, facts_table(panels))
