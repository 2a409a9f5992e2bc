"""TEMPORARY"""

# ruff: noqa
from opdyn._model.point import Measures, Record
