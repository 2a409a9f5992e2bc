"""TEMPORARY"""
# ruff: noqa
from opdyn._measures.classifier import Classifier as Reader, Classification as Reading, classify_state as verdict_of, fits_one_sheet_only as one_sheet_only
