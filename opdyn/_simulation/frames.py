"""TEMPORARY"""

# ruff: noqa
from opdyn._simulation.simulation import film, frames
