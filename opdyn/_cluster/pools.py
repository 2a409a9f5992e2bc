"""TEMPORARY"""
# ruff: noqa
from opdyn._sweep.pools import OpenPool, Pool, local_pool
