"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.crossing import crossing
