"""Choose the reader for a path."""

import os
from collections.abc import Sequence

from daskcore.errors import InputError
from daskcore.storage.matrix import Matrix
from daskcore.storage.npy import open_npy
from daskcore.storage.paths import absolute
from daskcore.storage.saving import is_summary
from daskcore.storage.zarr_arrays import open_zarr


def open_matrix(
    path: str | os.PathLike[str], *, columns: Sequence[str | int] | None = None
) -> Matrix:
    """Open a stored matrix without reading its values.

    Parameters
    ----------
    path : str or path
        A Zarr array (format 2 or 3) or a ``.npy`` file. It is never changed.
    columns : sequence of names or indices, optional
        The columns to use. The default is all.

    Returns
    -------
    Matrix

    Notes
    -----
    No pass: only metadata is read.

    Examples
    --------
    >>> import tempfile, numpy as np, daskcore as dc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/data.npy", np.ones((1000, 3)))
    ...     dc.open_matrix(f"{folder}/data.npy").shape
    (1000, 3)
    """
    location = absolute(path)
    if not location.exists():
        raise InputError(f"{str(location)!r} does not exist. Check the path.")
    if is_summary(location):
        raise InputError(f"{str(location)!r} is a summary, not a matrix. Open it with dc.load.")
    matrix = open_zarr(location) if location.is_dir() else open_npy(location)
    return matrix if columns is None else matrix.select(columns)
