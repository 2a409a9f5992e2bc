"""Numba loops and random streams. `_models/reference.py` says the same in plain Python."""
