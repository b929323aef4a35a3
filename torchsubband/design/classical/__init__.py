"""The published constructions."""
