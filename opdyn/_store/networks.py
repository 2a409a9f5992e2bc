"""TEMPORARY"""

# ruff: noqa
from opdyn._store.store import write_network as keep_network
