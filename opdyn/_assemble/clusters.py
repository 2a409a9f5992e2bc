"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.states import clusters
