"""Summaries, and the methods that make them: one file for each. No Dask and no Zarr."""
