"""TEMPORARY"""

# ruff: noqa
from opdyn._model.study import with_replicates as limited
