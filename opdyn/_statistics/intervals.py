"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.intervals import Z_95
from opdyn._analysis.intervals import wilson_interval as wilson
