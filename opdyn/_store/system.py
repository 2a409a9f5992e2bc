"""TEMPORARY"""

# ruff: noqa
from opdyn._store.files import check_system as check_system
