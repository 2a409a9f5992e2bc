"""Tuned loops, and the machine numbers that they work on. Start at `crowd.py`, then `sites.py`."""
