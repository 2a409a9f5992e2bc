"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.plots.networks import network_layout as node_places
