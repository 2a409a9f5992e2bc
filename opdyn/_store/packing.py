"""TEMPORARY"""

# ruff: noqa
from opdyn._store.rows import Packed as Packed
from opdyn._store.rows import Packer as Packer
