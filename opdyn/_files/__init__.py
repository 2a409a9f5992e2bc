"""The files that users write, read as people really save them."""
