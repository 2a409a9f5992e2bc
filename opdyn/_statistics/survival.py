"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.statistics import survival
