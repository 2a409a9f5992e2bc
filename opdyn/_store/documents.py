"""TEMPORARY"""

# ruff: noqa
from opdyn._store.files import HEAD as HEAD
from opdyn._store.files import STUDY as STUDY
from opdyn._store.files import is_store as is_store
from opdyn._store.files import read_document as read_document
from opdyn._store.files import write_document as write_document
