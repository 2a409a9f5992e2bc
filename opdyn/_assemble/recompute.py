"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.recompute import recomputed_state
