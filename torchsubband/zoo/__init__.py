"""Saving and loading, and the shipped banks."""

from .catalog import card, list_banks, load
from .export import to_pywt
from .files import save

__all__ = ["card", "list_banks", "load", "save", "to_pywt"]
