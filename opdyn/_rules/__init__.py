"""Rules: plain functions that researchers write, and how their code is kept. No Numba here."""
