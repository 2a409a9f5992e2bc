"""TEMPORARY"""

# ruff: noqa
from opdyn._paper.formulas import circular_fit, conjectured_width
