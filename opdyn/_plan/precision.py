"""TEMPORARY"""
# ruff: noqa
from opdyn._sweep.plan import runs_wanted
