"""Prototypes of cosine-modulated banks: with exact reconstruction, and the pseudo-QMF."""
