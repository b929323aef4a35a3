"""Designing banks: by optimisation, and by the classical constructions."""
