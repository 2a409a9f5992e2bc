"""Stores: the Zarr folders in which sweeps keep their runs. `docs/store.md` describes the format.

files      where a store's files are, and its small JSON documents
lock       one writer at a time, and a store's status
arrays     Zarr chunks, and arrays that only grow
schema     which columns and measures a store has, and where a run's values lie in them
rows       a run as a row of numbers and values in long columns
log        the log of all rows, and the index of those that count
metadata   the points of a store, and what they share
store      reading a store, and finding damage
view       the runs as a box with a dimension for each varied parameter
dataset    writing that box where plain xarray finds it
additions  keeping what users have added beside it
writer     adding runs
legacy     all that the stores of earlier releases need
"""
