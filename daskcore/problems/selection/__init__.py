"""Columns or rows that explain all the others."""
