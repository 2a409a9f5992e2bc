"""TEMPORARY"""

# ruff: noqa
from opdyn._paper.formulas import fit_gaussian_law, gaussian_law
