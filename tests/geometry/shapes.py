"""Hard point sets, and answers on all rows that owe nothing to the library."""

import itertools

import numpy as np
import scipy.optimize

import daskcore as dc


def on_sphere(rng, n, d):
    points = rng.normal(size=(n, d))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def corners(d):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=d)))


def _dummies(rng, n):
    return np.column_stack([rng.normal(size=n), np.eye(3)[rng.integers(3, size=n)], np.ones(n)])


def _rare(rng, n):
    return np.column_stack([rng.normal(size=(n, 2)), np.arange(n) == n // 2])


# Each makes about n points; the number is the dimension of their flat.
FAMILIES = {
    "heavy tails": (4, lambda rng, n: rng.standard_t(1.5, size=(n, 4))),
    "nine columns": (9, lambda rng, n: rng.exponential(size=(n, 9))),
    "offset": (3, lambda rng, n: rng.normal(size=(n, 3)) + 1e6),
    "scaled": (3, lambda rng, n: rng.normal(size=(n, 3)) * [1e-3, 1, 1e3]),
    "widely scaled": (3, lambda rng, n: rng.normal(size=(n, 3)) * [1e-8, 1, 1e9]),
    "scaled and offset": (3, lambda rng, n: rng.normal(size=(n, 3)) * [1e-3, 1, 1e3] + 1e6),
    "flat": (2, lambda rng, n: rng.normal(size=(n, 2)) @ rng.normal(size=(2, 4))),
    "flat and offset": (2, lambda rng, n: rng.normal(size=(n, 2)) @ rng.normal(size=(2, 4)) + 1e6),
    "line": (1, lambda rng, n: rng.normal(size=(n, 1)) * [1, 2, 3] + [0, 1, 0]),
    "one column": (1, lambda rng, n: rng.normal(size=(n, 1))),
    "dummies": (3, _dummies),
    "rare dummy": (3, _rare),
    "grid": (3, lambda rng, n: rng.integers(4, size=(n, 3)).astype(float)),
    "sorted": (3, lambda rng, n: np.sort(rng.normal(size=(n, 3)), axis=0)),
    "sphere": (3, lambda rng, n: on_sphere(rng, n, 3) * 2 + 1),
    "float32": (3, lambda rng, n: (rng.normal(size=(n, 3)) + 1e4).astype(np.float32)),
    "repeated point": (0, lambda rng, n: np.tile([0.1, 1e6, -3.0], (n, 1))),
    "zeros": (0, lambda rng, n: np.zeros((n, 2))),
    "one point": (0, lambda rng, n: rng.normal(size=(1, 3))),
    "two points": (1, lambda rng, n: rng.normal(size=(2, 3))),
}


def family(name, n=600, seed=0):
    X = FAMILIES[name][1](np.random.default_rng(seed), n)
    X.flags.writeable = False
    return X


def merged_at_random(X, method, rng):
    """Shuffle the rows, cut them anywhere, and merge neighbours in any order."""
    X = rng.permutation(X)
    cuts = np.unique(rng.integers(1, len(X), size=rng.integers(6))) if len(X) > 1 else []
    parts = [method.reduce(part, rng) for part in np.split(X, cuts)]
    while len(parts) > 1:
        first = rng.integers(len(parts) - 1)
        parts[first : first + 2] = [dc.merge(parts[first : first + 2])]
    return X, parts[0]


def levels(ellipsoid, X):
    shifted = X - ellipsoid.center
    return np.einsum("ij,jk,ik->i", shifted, ellipsoid.matrix, shifted)


def radii(X, center):
    return np.linalg.norm(X.astype(float) - center, axis=1)


def highs_value(X, c):
    """The optimum of c @ x with |X @ x| ≤ 1."""
    limits = scipy.optimize.LinearConstraint(X, -1, 1)
    return -scipy.optimize.milp(-np.asarray(c), constraints=limits, bounds=(-np.inf, np.inf)).fun


def highs_area(X):
    """The least outer² − inner²; the variables are the centre and the two levels."""
    squares, ones, zeros = (X**2).sum(axis=1), np.ones((len(X), 1)), np.zeros((len(X), 1))
    return scipy.optimize.linprog(
        [*np.zeros(X.shape[1]), -1, 1],
        A_ub=np.block([[2 * X, ones, zeros], [-2 * X, zeros, -ones]]),
        b_ub=np.concatenate([squares, -squares]),
        bounds=(None, None),
    ).fun


def sorted_width(X, directions, outliers):
    values = np.sort(X.astype(float) @ directions, axis=0)
    return values[-1 - outliers] - values[outliers]


def log_volumes(stacks):
    return np.log(np.linalg.svd(stacks.astype(float), compute_uv=False)).sum(axis=-1)


def brute_force_volume(X, k):
    return log_volumes(X[np.array(list(itertools.combinations(range(len(X)), k)))]).max()
