"""Figures on the questions that the paper leaves open, a module each."""
