"""NumPy's .npy files."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from daskcore.errors import InputError
from daskcore.storage.matrix import Matrix, block_height
from daskcore.storage.paths import check_visible
from daskcore.storage.slices import from_row_ranges
from daskcore.summaries.block import check_matrix_shape


def open_npy(path: Path) -> Matrix:
    """Each task maps the file and copies its own rows."""
    values = _mapped(str(path))
    check_matrix_shape(values.shape, repr(str(path)))
    height = block_height(values.shape, values.itemsize)
    meta = np.empty((0, 0), values.dtype)
    array = from_row_ranges(functools.partial(_read, str(path)), values.shape, height, meta, "npy")
    return Matrix(array, path=str(path))


def _mapped(path: str) -> Any:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError) as error:
        raise InputError(
            f"{path!r} is not a whole .npy file of numbers ({error}). Write it again with np.save."
        ) from None


def _read(path: str, start: int, stop: int) -> Any:
    check_visible(path)
    return np.array(_mapped(path)[start:stop], order="C")
