"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plots.lines import survival_lines
