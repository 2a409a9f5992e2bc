"""TEMPORARY"""

# ruff: noqa
from opdyn._store.files import LOG as LOG
