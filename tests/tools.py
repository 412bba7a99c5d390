"""What several test files share."""

import dataclasses
import uuid
from collections import Counter

import dask.array as da
import numpy as np
import scipy.sparse as sp
import zarr


def write_zarr(path, values, chunks, columns=None, **options):
    array = zarr.create_array(
        str(path), shape=values.shape, dtype=values.dtype, chunks=chunks, **options
    )
    array[...] = values
    if columns is not None:
        array.attrs["columns"] = list(columns)
    return str(path)


def unknown_sizes(array):
    """The same Dask array, without its row chunk sizes."""
    chunks = ((np.nan,) * array.numblocks[0], *array.chunks[1:])
    return da.Array(array.dask, array.name, chunks, meta=array._meta)


def sparse_blocks(values, height):
    return da.from_array(values, chunks=(height, -1)).map_blocks(
        sp.csr_array, meta=sp.csr_array((0, 0))
    )


_READS = {}


def counted(values, chunks):
    """A Dask array, and a counter of how often a thread of this process read each chunk."""
    token = uuid.uuid4().hex
    _READS[token] = Counter()
    array = da.from_array(values, chunks=chunks)
    return array.map_blocks(_count, token, meta=array._meta), _READS[token]


def _count(block, token, block_id=None):
    _READS[token][block_id] += 1
    return block


def assert_identical(left, right):
    """Equal bit for bit, through dataclasses, sequences and arrays."""
    if dataclasses.is_dataclass(left):
        assert type(left) is type(right)
        for field in dataclasses.fields(left):
            assert_identical(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, tuple | list):
        for pair in zip(left, right, strict=True):
            assert_identical(*pair)
    elif sp.issparse(left):
        assert left.shape == right.shape
        assert (left != right).nnz == 0
    else:
        np.testing.assert_array_equal(left, right)
