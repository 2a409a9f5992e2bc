"""TEMPORARY"""

# ruff: noqa
from opdyn._store.store import stored_point as point_of
from opdyn._store.store import missing_rules as rules_lacking
