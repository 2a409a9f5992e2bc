"""TEMPORARY"""

# ruff: noqa
from opdyn._store.metadata import StudyMetadata as Catalogue
from opdyn._store.metadata import parts_of as parts_of
