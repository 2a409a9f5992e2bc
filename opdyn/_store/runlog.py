"""TEMPORARY"""

# ruff: noqa
from opdyn._store.log import ROWS_AT_A_TIME as ROWS_AT_A_TIME
