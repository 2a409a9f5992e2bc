"""TEMPORARY"""
# ruff: noqa
from opdyn._sweep.plan import ClassCounts as Tally
