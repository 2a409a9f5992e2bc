"""Spreading runs over Dask workers, and bringing their results to the store."""
