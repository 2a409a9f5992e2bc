"""TEMPORARY"""

# ruff: noqa
from opdyn._store.rows import Schema as Schema
from opdyn._store.rows import Values as Values
from opdyn._store.rows import VALUES_PER_CHUNK as VALUES_PER_CHUNK
from opdyn._store.rows import COLUMNS as COLUMNS
from opdyn._store.rows import values_to_state as to_state
from opdyn._store.rows import state_to_values as to_values
