"""TEMPORARY"""

# ruff: noqa
from opdyn._store.store import inspect_store as inspect
from opdyn._store.store import Inspection as Inspection
