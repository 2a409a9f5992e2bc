"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plot import plot
from opdyn._analysis.plot import NEED_STATES as OF_STATES
from opdyn._analysis.plot import recompute_history as recompute_opinions
