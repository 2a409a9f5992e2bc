"""TEMPORARY"""
# ruff: noqa
from opdyn._sweep.jobs import job_pool
