"""The science, a part to a file. Read `reference.py` for the model, then `compose.py`."""
