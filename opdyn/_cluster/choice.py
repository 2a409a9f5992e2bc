"""TEMPORARY"""
# ruff: noqa
from opdyn._sweep.pools import choose_pool, worker_count
