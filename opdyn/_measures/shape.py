"""TEMPORARY"""

# ruff: noqa
from opdyn._measures.built_in import three_groups
