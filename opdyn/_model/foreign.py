"""TEMPORARY"""

# ruff: noqa
from opdyn._model.graph import to_networkx as to_networkx
