"""Who meets whom. `space.py` says what a space must offer."""
