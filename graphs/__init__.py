"""Any array to row blocks, and the Dask graph of a pass over them."""
