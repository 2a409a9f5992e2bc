"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.statistics import shares
from opdyn._analysis.statistics import label_shares as shares_by
