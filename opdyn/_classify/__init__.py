"""What class a state is in: by proof (`groups.py`) or by the shape of its sheets."""
