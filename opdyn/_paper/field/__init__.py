"""Figures of the field's standard models, a module each. They use only the public `plot`."""
