"""The numbers that only the paper's figures and claims need."""
