"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plots.choices import select
