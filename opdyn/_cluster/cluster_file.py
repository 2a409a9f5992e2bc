"""TEMPORARY"""
# ruff: noqa
from opdyn._sweep.jobs import Cluster, read_cluster
