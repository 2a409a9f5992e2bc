"""TEMPORARY"""

# ruff: noqa
from opdyn._engine.costs import likely_plan as likely_outline
