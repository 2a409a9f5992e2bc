"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.states import StateSource as Origin
