"""TEMPORARY"""
# ruff: noqa
from opdyn._engine.compiling import CompiledRule as CompiledRule
from opdyn._engine.compiling import compiled_rule as compiled_rule
