"""TEMPORARY"""
# ruff: noqa
