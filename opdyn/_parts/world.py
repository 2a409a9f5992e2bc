"""TEMPORARY"""

# ruff: noqa
from opdyn._engine.agents import to_agent_arrays as to_crowd, to_kernel_parameters as to_world
