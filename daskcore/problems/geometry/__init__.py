"""Widths, hulls, ellipsoids, volumes, shells and linear programs."""
