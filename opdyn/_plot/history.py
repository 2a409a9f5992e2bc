"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plots.states import history_figure
