"""TEMPORARY"""

# ruff: noqa
from opdyn._simulation.run import LiveRun, advance, classify, run, single_run
