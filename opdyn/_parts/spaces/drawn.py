"""TEMPORARY"""

# ruff: noqa
from opdyn._engine.networks import draw_network
