"""The paper: its figures, close-ups and claims, and the study beyond it."""
