"""Array in, array out. No Dask and no Zarr."""
