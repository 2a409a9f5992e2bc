"""A store as an xarray Dataset, and as a table."""
