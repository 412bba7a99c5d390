"""Zarr arrays of format 2 and 3."""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from daskcore.errors import InputError
from daskcore.storage.matrix import MAX_BLOCK_BYTES, Matrix, block_height
from daskcore.storage.paths import absolute, check_visible
from daskcore.storage.slices import from_row_ranges
from daskcore.summaries.block import check_matrix_shape


def open_zarr(path: Path) -> Matrix:
    """The array stored in a local folder."""
    try:
        array = zarr.open_array(LocalStore(path, read_only=True), mode="r")
    except (ValueError, TypeError, KeyError, OSError) as error:
        raise InputError(f"{str(path)!r} is not a Zarr array: {error}") from None
    return from_zarr(array)


def from_zarr(array: Any) -> Matrix:
    """Blocks of whole stored chunks, with the names in the attribute "columns"."""
    check_matrix_shape(array.shape, "X")
    names = array.attrs.get("columns")
    has_names = isinstance(names, list) and len(names) == array.shape[1]
    folder = local_folder(array)
    return Matrix(lazy_zarr(array), tuple(names) if has_names else None, folder)


def lazy_zarr(array: Any) -> Any:
    """A Dask array over a Zarr array with any number of dimensions."""
    folder = local_folder(array)
    if folder is not None:
        # Reopen by absolute path: a worker has another working directory.
        store = LocalStore(folder, read_only=True)
        array = zarr.open_array(store, mode="r", zarr_format=array.metadata.zarr_format)
    height = block_height(array.shape, array.dtype.itemsize, array.chunks[0])
    row_bytes = max(math.prod(array.shape[1:]) * array.dtype.itemsize, 1)
    if array.chunks[1:] < array.shape[1:]:
        height = min(height, max(MAX_BLOCK_BYTES // row_bytes, 1))
    meta = np.empty((0,) * array.ndim, array.dtype)
    read = functools.partial(_read, array, folder)
    return from_row_ranges(read, array.shape, height, meta, "zarr")


def local_folder(array: Any) -> str | None:
    """The absolute folder of an array on the local file system."""
    if not isinstance(array.store, LocalStore):
        return None
    return str(absolute(array.store.root / array.path))


def _read(array: Any, folder: str | None, start: int, stop: int) -> Any:
    # Zarr would read a folder that is not there as a matrix of fill values.
    if folder is not None:
        check_visible(folder)
    return array[start:stop]
