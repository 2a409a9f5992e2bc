"""TEMPORARY"""

# ruff: noqa
from opdyn._engine.actions import noise
