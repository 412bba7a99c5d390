"""The subspace whose farthest row is nearest, with a bound on how near that can be."""

import numpy as np

from daskcore.kernels.norms import subspace_distances
from daskcore.kernels.rows import Floats, Rows, dense
from daskcore.solvers.subspace_span import completed, span_coordinates


def minimax_subspace(rows: Rows, k: int, rng: np.random.Generator) -> tuple[Floats, float, float]:
    """A k × d orthonormal basis, its largest distance, and a bound below that of any basis."""
    inner, lift = span_coordinates(rows)
    inner = dense(inner)
    shares = np.full(len(inner), 1 / len(inner))
    best, upper, lower = inner[:0], np.inf, 0.0
    for step in range(200):
        _, values, right = np.linalg.svd(np.sqrt(shares)[:, None] * inner, full_matrices=False)
        lower = max(lower, float(np.linalg.norm(values[k:]) - 1e-14 * values[0]))
        distances = subspace_distances(inner, right[:k])
        if distances.max() < upper:
            best, upper = right[:k], distances.max()
        if upper <= 1.001 * lower + 1e-13 * values[0]:
            break
        shares *= np.maximum(distances / distances.max(), 0.1) ** (2 / np.sqrt(1 + step))
        shares /= shares.sum()
    basis = completed(lift(best), min(k, rows.shape[1]))
    return basis, float(subspace_distances(rows, basis).max()), lower
