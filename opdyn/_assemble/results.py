"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.dataset import open_results
from opdyn._analysis.dataset import dataset_with_states as with_states
from opdyn._analysis.dataset import dataset_without_states as outcomes
