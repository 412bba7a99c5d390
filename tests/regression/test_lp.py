import dask.array as da
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

import daskcore as dc
from tests.regression.problems import (
    KINDS,
    least_check_loss,
    least_largest_residual,
    problem,
    standardized,
)
from tests.tools import counted


def norm(residuals, p, weights=1):
    largest = np.abs(residuals).max()
    return largest * np.sum(weights * (np.abs(residuals) / largest) ** p) ** (1 / p)


def least_norm_by_bfgs(X, y, p, weights=1):
    """A loss that is reached, so never below the optimum."""
    design = scipy.linalg.orth(standardized(X))

    def loss(coef):
        residuals = y - design @ coef
        value = norm(residuals, p, weights)
        return value, -(
            weights * np.sign(residuals) * np.abs(residuals / value) ** (p - 1)
        ) @ design

    return scipy.optimize.minimize(loss, y @ design, jac=True, method="BFGS", tol=1e-12).fun


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [None, 200], ids=["whole", "by scans"])
def test_the_linear_programs_at_both_ends(kind, size):
    X, y = problem(kind, 1500)
    optima = {1: 2 * least_check_loss(X, y, 0.5), np.inf: least_largest_residual(X, y)}
    for p, optimum in optima.items():
        fit = dc.lp_regression(da.from_array(X, (400, -1)), y, p, size=size)
        assert fit.loss == pytest.approx(norm(y - fit.predict(X), p), rel=1e-9)
        assert fit.loss == pytest.approx(optimum, rel=1e-7) and fit.gap <= 1e-6


@pytest.mark.parametrize(
    "kind", ["heavy tails", "integers", "timestamp and rare dummy", "all dummies"]
)
@pytest.mark.parametrize("p", [1.001, 1.2, 1.5, 2, 3, 20, 500])
def test_no_general_optimizer_gets_below_the_proven_bound(kind, p):
    X, y = problem(kind, 1500)
    weights = np.arange(1500) % 3 + 0.5
    reached = least_norm_by_bfgs(X, y, p, weights)
    for size in (None, 200):
        fit = dc.lp_regression(da.from_array(X, (400, -1)), y, p, weights=weights, size=size)
        assert fit.loss == pytest.approx(norm(y - fit.predict(X), p, weights), rel=1e-9)
        assert fit.gap <= 1e-6 and fit.loss * (1 - fit.gap) <= reached * (1 + 1e-9)
        assert fit.loss <= reached * (1 + 1e-7)


@pytest.mark.parametrize("p", [1.01, 1.5, 4, np.inf])
def test_a_typical_fit_takes_at_most_four_passes(p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 4))
    assert 1 < dc.lp_regression(X, 0, p).passes <= 4


@pytest.mark.parametrize("p", [1, 1.5, 2, 7, np.inf])
def test_perfect_fits_and_one_pass(p):
    X, y = problem("heavy tails", 5000)
    for rows in (X[:2], X):
        fit = dc.lp_regression(sp.csr_array(rows), rows @ [1, 2, 3, 4], p, False, size=300)
        assert fit.gap == 0 and fit.loss < 1e-9
    fit = dc.lp_regression(X, y, p, exact=False, size=1500)
    assert fit.passes == 1
    assert norm(y - fit.predict(X), p) < 1.05 * dc.lp_regression(X, y, p).loss


def test_least_squares_is_one_pass_and_as_accurate_as_a_centred_svd():
    X, y = problem("bad scales", 5000)
    X = np.add(X, [0, 1e4, 0, 1.7e9]).astype(np.float32).astype(float)
    lazy, reads = counted(X, (333, 4))
    fit = dc.lp_regression(lazy, y, 2)
    assert fit.passes == 1 and set(reads.values()) == {1}
    scales = np.abs(X - X.mean(axis=0)).max(axis=0)
    np.testing.assert_allclose(fit.coef, np.linalg.lstsq(standardized(X), y)[0][:4] / scales, 1e-9)


NIST = ["Norris", "Pontius", "NoInt1", "NoInt2", "Filip", "Longley"]


@pytest.mark.parametrize("name", [*NIST, *(f"Wampler{i}" for i in range(1, 6))])
def test_certified_coefficients(data, name):
    path = data / "nist" / f"{name}.dat"
    lines = [line.split() for line in path.read_text().splitlines()[29:60]]
    certified = [float(w[1]) for w in lines if w and w[0][0] == "B" and w[0][1:].isdigit()]
    y, X = np.hsplit(np.loadtxt(path, skiprows=60), [1])
    intercept = not name.startswith("NoInt")
    X = X ** np.arange(1, len(certified)) if intercept and X.shape[1] == 1 else X
    design = np.column_stack([np.ones(len(X)), X]) if intercept else X
    scales = np.linalg.norm(design, axis=0)
    peer = np.linalg.lstsq(design / scales, y[:, 0])[0] / scales
    fit = dc.lp_regression(X, y, 2, intercept)
    ours = np.append(fit.intercept, fit.coef)[not intercept :]
    assert np.abs(ours / certified - 1).max() <= 10 * np.abs(peer / certified - 1).max()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("levels", [3, 40])
def test_p_near_1_on_tied_data_ends_in_a_few_passes(seed, levels):
    rng = np.random.default_rng(seed)
    X, y = rng.integers(levels, size=(12_000, 4)), rng.integers(4, size=12_000)
    fit = dc.lp_regression(X, y, 1.001, size=4000)
    assert fit.gap <= 1e-6 and fit.passes <= 12
