"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.export import export
from opdyn._analysis.export import write_table

FORMATS = (".csv", ".parquet", ".nc")
