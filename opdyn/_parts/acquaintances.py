"""TEMPORARY"""

# ruff: noqa
from opdyn._engine.networks import draw_acquaintances as draw_links
