"""Figures of banks and subbands."""
