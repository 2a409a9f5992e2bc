"""Drawing. A figure is a function from Datasets to a `Drawing`."""
