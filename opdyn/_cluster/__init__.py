"""Where workers come from, and how they are kept alive."""
