"""Coordinates inside the span of a few wide rows, so that a solver's cost is free of d."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from daskcore.kernels.rows import Floats, Rows, dense

_MAX_DENSE_ENTRIES = 2**24


def span_coordinates(rows: Rows) -> tuple[Rows, Callable[[Floats], Floats]]:
    """Float64 rows with the same inner products, and the map that takes their vectors back.

    The rows stay sparse, without their empty columns, if a dense copy would be large.
    """
    n_rows, width = rows.shape
    if not sp.issparse(rows):
        if width <= n_rows:
            return dense(rows), lambda vectors: vectors
        frame, factor = scipy.linalg.qr(dense(rows).T, mode="economic", check_finite=False)
        return np.ascontiguousarray(factor.T), lambda vectors: np.dot(vectors, frame.T)

    used = np.union1d(rows.indices, [0])
    packed = sp.csr_array(
        (rows.data.astype(np.float64), np.searchsorted(used, rows.indices), rows.indptr),
        shape=(n_rows, len(used)),
    )
    is_small = n_rows * len(used) <= _MAX_DENSE_ENTRIES
    inner, lift = span_coordinates(packed.toarray()) if is_small else (packed, np.asarray)

    def unpack(vectors: Floats) -> Floats:
        full = np.zeros((len(vectors), width))
        full[:, used] = lift(vectors)
        return full

    return inner, unpack


def completed(basis: Floats, k: int) -> Floats:
    """Exactly k orthonormal rows: those of `basis`, then parts of the first coordinate axes."""
    if len(basis) >= k:
        return basis[:k]
    axes = np.eye(k, basis.shape[1])
    axes -= np.dot(basis[:, :k].T, basis)
    return np.vstack([basis, np.linalg.svd(axes, full_matrices=False)[2][: k - len(basis)]])
