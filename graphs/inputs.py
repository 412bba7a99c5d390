"""Whatever users pass as a matrix or a vector, as a Dask array. Nothing is read or copied."""

import math
import os
import uuid
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp
import zarr
from dask.base import is_dask_collection
from dask.task_spec import DataNode

from daskcore.errors import InputError
from daskcore.records import Record
from daskcore.storage.matrix import Matrix, block_height
from daskcore.storage.opening import open_matrix
from daskcore.storage.zarr_arrays import from_zarr, lazy_zarr
from daskcore.summaries.block import as_array, as_floats, check_matrix_shape, check_vector_shape

IN_MEMORY_PREFIX = "in-memory-"


def as_matrix(X: Any) -> Matrix:
    """A lazy matrix with two dimensions and a known, positive number of columns."""
    matrix = _wrapped(X)
    check_matrix_shape(matrix.shape, "X")
    if math.isnan(matrix.shape[1]):
        raise InputError("The number of columns of X is unknown. Call X.compute_chunk_sizes().")
    if matrix.shape[1] == 0:
        raise InputError("X has no columns. Select at least one.")
    return matrix


def as_lazy_vector(values: Any, name: str) -> da.Array:
    """A Dask array of shape (n,) or (n, 1)."""
    if isinstance(values, Matrix | str | os.PathLike):
        values = _wrapped(values).array
    elif isinstance(values, zarr.Array):
        values = lazy_zarr(values)
    if not isinstance(values, da.Array):
        values = as_array(values, name)
        check_vector_shape(values.shape, name)
        return from_memory(values, max(values.shape[0], 1))
    check_vector_shape(values.shape, name)
    return values


def is_lazy(X: Any) -> bool:
    """Whether the values of X are still to be read or computed."""
    return isinstance(X, Matrix | str | os.PathLike | zarr.Array) or is_dask_collection(X)


def from_memory(values: Any, heights: Any = None) -> da.Array:
    """Row blocks that are views of an array. ``da.from_array`` would copy and hash it."""
    if sp.issparse(values):
        values = as_floats(values, "X")
    if heights is None:
        width = values.nnz // max(values.shape[0], 1) + 1 if sp.issparse(values) else None
        shape = values.shape if width is None else (values.shape[0], 2 * width)
        heights = block_height(shape, 8)
    chunks = da.core.normalize_chunks((heights, *values.shape[1:]), values.shape)
    name = IN_MEMORY_PREFIX + uuid.uuid4().hex
    starts = np.cumsum([0, *chunks[0]])
    keys = [(name, i, *(0,) * (values.ndim - 1)) for i in range(len(chunks[0]))]
    graph = {key: DataNode(key, values[starts[i] : starts[i + 1]]) for i, key in enumerate(keys)}
    return da.Array(graph, name, chunks, meta=values[:0])


def _wrapped(X: Any) -> Matrix:
    if isinstance(X, Matrix):
        return X
    if isinstance(X, str | os.PathLike):
        return open_matrix(X)
    if isinstance(X, zarr.Array):
        return from_zarr(X)
    if isinstance(X, da.Array):
        return Matrix(X)
    if isinstance(X, Record):
        raise InputError(f"This needs the matrix itself, but got {X!r}.")
    values = as_array(X, "X")
    check_matrix_shape(values.shape, "X")
    return Matrix(from_memory(values))
