"""Matrices and independent definitions for the tests of subspaces."""

import numpy as np


def distances(X, basis, center=0.0):
    """By least squares, so the basis need not be orthonormal."""
    moved = X - center
    return np.linalg.norm(moved - np.linalg.lstsq(basis.T, moved.T)[0].T @ basis, axis=1)


def cost(X, basis, p=1, center=0.0):
    return np.linalg.norm(distances(X, basis, center), p)


def planted(n=6000, d=20, k=3, noise=0.02, seed=0):
    """Rows near a subspace, of which 2% are gross outliers that wreck PCA, and its basis."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(d, k)))[0].T
    X = rng.normal(size=(n, k)) @ basis + noise * rng.normal(size=(n, d))
    X[::50, :5] += 9 * rng.normal(size=(len(X[::50]), 5))
    return X, basis


def pca(X, k):
    return np.linalg.svd(X, full_matrices=False)[2][:k]


def reweighted_pca(X, k, steps=40):
    lengths = np.linalg.norm(X, axis=1) ** 2
    for _ in range(steps):
        basis = pca(X / np.sqrt(lengths + 1e-9)[:, None], k)
        lengths = distances(X, basis)
    return basis


def worst_error(summary, X, k, p=1):
    """The largest relative error of the cost over the best, random and spanned subspaces."""
    rng = np.random.default_rng(1)
    bases = [pca(X, k), *rng.normal(size=(5, k, X.shape[1])), *X[rng.integers(len(X), size=(5, k))]]
    truths = np.array([cost(X, basis, p) for basis in bases])
    errors = np.abs([summary.cost(basis) for basis in bases] - truths)
    return (errors / (truths + 1e-6 * np.abs(X).sum())).max()


def lines(count=2000):
    """Unit vectors that cover every line through the origin of the plane."""
    angles = np.linspace(0, np.pi, count)
    return np.column_stack([np.cos(angles), np.sin(angles)])
