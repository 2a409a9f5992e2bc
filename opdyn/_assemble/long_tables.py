"""TEMPORARY"""
# ruff: noqa
from opdyn._analysis.export import export as _export

FORMATS = (".csv", ".parquet")


def export(view, table, path):  # type: ignore
    return _export(view, path, table)
