"""TEMPORARY"""

# ruff: noqa
from opdyn._sweep.repeatability import check_code as spot_checked
