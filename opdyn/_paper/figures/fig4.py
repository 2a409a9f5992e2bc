"""Figure 4: the ends on a square torus and on a long one."""

import xarray as xr

from opdyn._paper.figures.class_panels import class_rows
from opdyn._paper.gallery import facts_table, panels_of
from opdyn._plot.states import space_view
from opdyn._plot.style import Drawing, page, styled


@styled
def draw(examples: xr.Dataset) -> Drawing:
    figure, panels = page(4.7), panels_of(examples)
    heading = "{0.width} \u00d7 {0.height}, $N$ = {0.n_agents:,}"
    for axes, (model, state, _) in class_rows(figure, panels, heading, projection="3d"):
        space_view(axes, model, state, 0.6 if model.n_agents > 2000 else 2)
    return Drawing(figure, facts_table(panels))
