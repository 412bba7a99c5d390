"""Hard regression problems, and their optima by HiGHS."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

KINDS = [
    "heavy tails",
    "mostly zeros",
    "integers",
    "duplicates",
    "timestamp and rare dummy",
    "all dummies",
    "bad scales",
    "sorted",
    "half tied",
]


def problem(kind, n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, size=(n, 4))
    y = X @ [1, -2, 0.5, 0] + rng.standard_t(1.5, n)
    groups = rng.integers(4, size=n)
    match kind:
        case "mostly zeros":
            y *= rng.random(n) < 0.25
        case "integers":
            X, y = rng.integers(3, size=(n, 4)) * 1.0, groups * 1.0
        case "duplicates":
            copies = rng.integers(n // 10 + 1, size=n)
            X, y = X[copies], y[copies]
        case "timestamp and rare dummy":
            X[:, 0], X[:, 1] = 1.7e9 + 60 * np.arange(n), np.isin(np.arange(n), [3, n - 2])
            y += 40 * X[:, 1] + np.arange(n) / n
        case "all dummies":
            X = np.column_stack([np.eye(4)[groups], X[:, 0], X[:, 0], np.zeros(n), np.ones(n)])
        case "bad scales":
            X *= [1e-8, 1, 1e9, 1e3]
        case "sorted":
            X, y = X[np.argsort(y)], np.sort(y)
        case "half tied":
            X = np.column_stack([np.eye(4)[groups], X[:, 0] * (groups == 0)])
            y *= (groups > 1) | (rng.random(n) < 0.2)
    return X, y


def standardized(X, intercept=True):
    """A design with the same span, on which a general solver is accurate."""
    X = X - X.mean(axis=0) if intercept else X
    X = X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    return np.column_stack([X, np.ones(len(X))]) if intercept else X


def check_loss(residuals, quantile, weights=1):
    return np.sum(weights * residuals * (quantile - (residuals < 0)))


def least_check_loss(X, y, quantile, weights=1, intercept=True):
    design = standardized(X, intercept)
    limits = np.outer(weights * np.ones(len(y)), [quantile - 1, quantile])
    zeros = np.zeros(design.shape[1])
    return -linprog(-y, A_eq=sp.csr_array(design.T), b_eq=zeros, bounds=limits).fun


def least_largest_residual(X, y):
    design, ones = standardized(X), np.ones((len(y), 1))
    constraints = np.block([[design, -ones], [-design, -ones]])
    cost = np.eye(constraints.shape[1])[-1]
    return linprog(cost, A_ub=constraints, b_ub=np.append(y, -y), bounds=(None, None)).fun
