"""TEMPORARY"""
# ruff: noqa
from opdyn._sweep.cost import expected_bytes, expected_seconds, expected_steps
