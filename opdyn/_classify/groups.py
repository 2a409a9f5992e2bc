"""TEMPORARY"""
# ruff: noqa
from opdyn._model.verdict import MAJOR_SHARE
