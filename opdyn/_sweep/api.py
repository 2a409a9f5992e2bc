"""TEMPORARY"""

# ruff: noqa
from opdyn._sweep.merge import merge
from opdyn._sweep.sweep import sweep
