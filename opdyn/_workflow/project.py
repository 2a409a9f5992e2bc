"""TEMPORARY"""
# ruff: noqa
from opdyn._paper.project import Project, Settings
