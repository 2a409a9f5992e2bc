"""TEMPORARY"""

# ruff: noqa
from opdyn._kernel.arrays import (
    AgentArrays as Crowd,
    KernelParameters as World,
    difference,
    updated_opinion as pulled,
)
