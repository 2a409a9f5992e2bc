"""TEMPORARY"""
# ruff: noqa
from reference import difference, pull_by_matrix
