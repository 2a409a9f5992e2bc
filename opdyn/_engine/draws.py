"""TEMPORARY"""
# ruff: noqa
from opdyn._engine.rng import new_rng as new_rng
from opdyn._engine.rng import logarithm as logarithm
