"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.statistics import mean_with_interval as mean
