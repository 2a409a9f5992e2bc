"""TEMPORARY"""

# ruff: noqa
from opdyn._sweep.dry_run import estimate
