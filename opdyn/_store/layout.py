"""TEMPORARY"""

# ruff: noqa
from opdyn._store.view import Block as Block
from opdyn._store.view import Layout as Layout
from opdyn._store.view import SparseArray as Spread
from opdyn._store.view import block_shape as block_shape
from opdyn._store.view import blocks as blocks
