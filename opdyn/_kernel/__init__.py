"""Numba loops and random streams. Start at `steps.py`; `_models/reference.py` is its plain twin."""
