"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plots.states import animate
from opdyn._analysis.plots.states import side_view
from opdyn._analysis.plots.states import space_view
from opdyn._analysis.plots.states import state_figure
