"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plots.style import GREY
from opdyn._analysis.plots.style import INK
from opdyn._analysis.plots.style import PALE
from opdyn._analysis.plots.style import MARKERS
from opdyn._analysis.plots.style import OPINION
from opdyn._analysis.plots.style import PAGE_WIDTH
from opdyn._analysis.plots.style import SERIES
from opdyn._analysis.plots.style import Drawing
from opdyn._analysis.plots.style import footnote
from opdyn._analysis.plots.style import styled
from opdyn._analysis.plots.style import opinion_colours
from opdyn._analysis.plots.style import new_figure as page
from opdyn._analysis.plots.style import save_figure as save
from opdyn._analysis.plots.style import class_style as look_of
