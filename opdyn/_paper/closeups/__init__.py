"""Closer looks at a few stored runs, for the figures that show single states."""
