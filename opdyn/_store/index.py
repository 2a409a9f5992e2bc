"""TEMPORARY"""

# ruff: noqa
from opdyn._store.log import Index as Index
