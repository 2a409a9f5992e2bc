"""TEMPORARY"""

# ruff: noqa
from opdyn._sweep.sweep import merge
from opdyn._sweep.sweep import sweep
