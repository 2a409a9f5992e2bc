"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plots.style import SHARE
from opdyn._analysis.plots.style import axis_name
from opdyn._analysis.plots.data import runs_text
from opdyn._analysis.plots.data import undecided_text
from opdyn._analysis.plots.data import numbers_table as table
