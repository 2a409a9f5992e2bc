"""Figure 6: the ends at three thresholds, seen along y."""

import xarray as xr

from opdyn._paper.figures.class_panels import class_rows
from opdyn._paper.gallery import facts_table, panels_of
from opdyn._plot.states import side_view
from opdyn._plot.style import OPINION, Drawing, page, styled


@styled
def draw(examples: xr.Dataset) -> Drawing:
    figure, panels = page(6.2), panels_of(examples)
    for axes, (model, state, _) in class_rows(figure, panels, "$d$ = {0.threshold:g}"):
        side_view(axes, model, state)
        axes.set(xlabel="$x$", ylabel=OPINION)
        axes.label_outer()
    return Drawing(figure, facts_table(panels))
