"""Sweeps: which runs a store lacks, computing them on Dask workers, and merging stores.

Begin with `sweep.py`. It asks `plan.py` what is missing, and `dispatch.py` sends that in batches
to the workers of `pools.py` or `jobs.py`, which run `batch.py`.
"""
