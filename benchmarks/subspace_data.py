"""A planted matrix and in-memory peers for the subspace benchmarks."""

import numpy as np

import daskcore as dc

PLANTED_BASIS = np.linalg.qr(np.random.default_rng(1).normal(size=(100, 10)))[0].T


def planted(rng: np.random.Generator, n_rows: int) -> np.ndarray:
    """Rows near a 10-dimensional subspace of 100 columns. 2% are gross outliers in 10 others."""
    rows = rng.normal(size=(n_rows, 10)) * np.linspace(3, 1, 10) @ PLANTED_BASIS
    rows += 0.05 * rng.normal(size=rows.shape)
    wild = np.flatnonzero(rng.random(n_rows) < 0.02)
    rows[wild, :10] += 12 * rng.normal(size=(len(wild), 10))
    return rows


def distances(X: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.vecdot(X, X) - np.square(X @ basis.T).sum(axis=1), 0))


def pca(X: np.ndarray, k: int) -> np.ndarray:
    """The first k principal directions, from the smaller Gram matrix."""
    if X.shape[0] >= X.shape[1]:
        return np.linalg.eigh(X.T @ X)[1][:, -k:].T
    return np.linalg.qr(X.T @ np.linalg.eigh(X @ X.T)[1][:, -k:])[0].T


def reweighted_pca(X: np.ndarray, k: int, tolerance: float = 1e-6) -> float:
    """The sum of distances that reweighted PCA on all rows reaches from spherical PCA."""
    lengths, cost = np.vecdot(X, X), np.inf
    while True:
        lengths = distances(X, pca(X / np.sqrt(lengths + 1e-9 * lengths.mean())[:, None], k))
        if lengths.sum() > cost * (1 - tolerance):
            return min(cost, lengths.sum())
        cost = lengths.sum()


def query_subspaces(X: np.ndarray, k: int, rng: np.random.Generator) -> list[np.ndarray]:
    """PCA's subspace, 10 spans of rows and 10 spans of axes."""
    spans = [np.linalg.qr(X[rng.choice(len(X), k, replace=False)].T)[0].T for _ in range(10)]
    axes = [np.eye(X.shape[1])[rng.choice(X.shape[1], k, replace=False)] for _ in range(10)]
    return [pca(X, k), *spans, *axes]


def tree(method: dc.Method, X: np.ndarray, n_leaves: int, seed: int) -> dc.Summary:
    """The summary from a binary merge tree, without Dask."""
    rng = np.random.default_rng(seed)
    parts = [method.reduce(part, rng) for part in np.array_split(X, n_leaves)]
    while len(parts) > 1:
        parts = [method.merge(parts[i : i + 2], rng) for i in range(0, len(parts), 2)]
    return parts[0]
