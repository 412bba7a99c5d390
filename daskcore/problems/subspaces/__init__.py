"""Subspaces and flats that are near all rows."""
