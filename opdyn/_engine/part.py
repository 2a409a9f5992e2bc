"""TEMPORARY"""
# ruff: noqa
from opdyn._engine.stages import Compiled as Code, Stage as Part, KernelState as Run
