"""TEMPORARY"""

# ruff: noqa
from opdyn._store.lock import store_status as status
