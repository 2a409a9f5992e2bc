"""Which runs are still wanted, and in what batches."""
