"""Joins the parts of a run into one compiled loop. It knows no part. Start at `part.py`."""
