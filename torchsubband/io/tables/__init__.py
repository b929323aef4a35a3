"""Signals in CSV and text files, as people and spreadsheets save them."""

from .numbers import AmbiguousTableError
from .table import SUFFIXES, Table, read_table

__all__ = ["SUFFIXES", "AmbiguousTableError", "Table", "read_table"]
