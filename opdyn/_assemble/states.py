"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.states import final_state
from opdyn._analysis.states import model_of
