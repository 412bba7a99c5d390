"""A frame's coordinates in single precision, one row of the result for each coordinate.

Scores need two digits, so float32 will do where the frame is well-conditioned. In this layout
every operation on the rows runs along memory, which matters when they are short.
"""

from collections.abc import Iterator

import numpy as np

from daskcore.kernels.rows import Floats, Rows, panels, squared_norms
from daskcore.kernels.whitening import Frame

# Coordinates are then right to about 1e-4 of a row's length.
_MAX_CONDITION = 1e3
_ROWS_PER_RUN = 64
# Up to this many multiplications, OpenBLAS has kernels that do not pack their operands first.
_SMALL_PRODUCT = 10**6


def suits_single_precision(frame: Frame, rows: Rows) -> bool:
    """Whether the rows are dense, and the frame neither cancels digits nor leaves the range."""
    linear = np.vstack([frame.linear, frame.constant])[:, : frame.rank]
    scales = np.abs(linear).max(axis=1, initial=0.0)
    linear, scales = linear[scales > 0], scales[scales > 0]
    if not isinstance(rows, np.ndarray) or len(rows) < 20 * len(linear) or not frame.rank:
        return False
    balanced = linear / scales[:, None]
    values = np.linalg.eigvalsh(np.dot(balanced.T, balanced))
    is_in_range = scales.min() > 1e-20 and scales.max() < 1e20
    return bool(is_in_range and values[-1] < _MAX_CONDITION**2 * values[0])


def quick_coordinates(frame: Frame, rows: Floats) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
    """For each panel: its coordinates (rank × m), squared lengths, and rows that leave the span.

    A length is not finite where a row is too large for float32.
    """
    inside, normals = frame.linear[:, : frame.rank], frame.linear[:, frame.rank :].copy()
    constant = frame.constant[: frame.rank]
    # A centre within the spread of the rows costs no digits, and can be taken off afterwards.
    offset = np.linalg.norm(np.abs(frame.center) @ np.abs(inside))
    needs_centring = bool(normals.size) or offset > 30 * np.linalg.norm(constant)
    constant = (constant if needs_centring else constant - frame.center @ inside).astype(np.float32)
    linear = np.ascontiguousarray(inside.T, dtype=np.float32)
    centers = np.tile(frame.center, _ROWS_PER_RUN)
    for panel in panels(*rows.shape):
        part = _centered(rows[panel], centers) if needs_centring else rows[panel]
        outside = np.zeros(0, dtype=np.intp)
        with np.errstate(over="ignore", invalid="ignore"):
            coordinates = np.dot(linear, part.astype(np.float32, copy=False).T)
            coordinates += constant[:, None]
            squares = np.einsum("ij,ij->j", coordinates, coordinates)
            if normals.size:  # this test cancels by design, so it stays in double precision
                off = np.dot(part, normals) + frame.constant[frame.rank :]
                outside = np.flatnonzero(squared_norms(off) > squares)
        yield panel, coordinates, squares, outside


def weighted_gram(coordinates: Floats, factors: Floats) -> Floats:
    """``Σ factor · z zᵀ`` over the columns z, which it may overwrite."""
    rank, count = coordinates.shape
    if rank**2 * count > 2 * _SMALL_PRODUCT:
        coordinates *= np.sqrt(factors)
        return np.dot(coordinates, coordinates.T)
    scaled, half = coordinates * factors, count // 2
    return scaled[:, :half] @ coordinates[:, :half].T + scaled[:, half:] @ coordinates[:, half:].T


def _centered(rows: Floats, centers: Floats) -> Floats:
    """Subtracts from runs of rows at once: NumPy is slow on an inner loop as short as a row."""
    runs = len(rows) - len(rows) % _ROWS_PER_RUN
    centered, flat = np.empty(rows.shape), (-1, len(centers))
    np.subtract(rows[:runs].reshape(flat), centers, out=centered[:runs].reshape(flat))
    np.subtract(rows[runs:], centers[: rows.shape[1]], out=centered[runs:])
    return centered
