"""Whatever a result claims is true of all rows: for hard data, any chunking and any merge order."""

import dask.array as da
import numpy as np
import pytest
import scipy.spatial
from hypothesis import given, settings
from hypothesis import strategies as st

import daskcore as dc
from tests.geometry.shapes import (
    FAMILIES,
    brute_force_volume,
    family,
    highs_area,
    highs_value,
    levels,
    log_volumes,
    merged_at_random,
    radii,
    sorted_width,
)

METHODS = [
    dc.Extent(),
    dc.Extent(affine=True),
    dc.Extent(affine=True, size=30),
    dc.Extent(outliers=2),
    dc.Extent(affine=True, outliers=1),
    dc.Extent(rank=2),
    dc.Extent(rank=1, affine=True),
]
seeds, methods = st.integers(0, 2**32), st.sampled_from(METHODS)


def check_enclosing(source, X, rng):
    ellipsoid = dc.enclosing_ellipsoid(source)
    assert levels(ellipsoid, X).max() <= 1
    assert ellipsoid.contains(X).all()
    return ellipsoid


def check_inscribed(source, X, rng):
    ellipsoid, X = dc.inscribed_ellipsoid(source), X.astype(float)
    x = np.vstack([rng.normal(size=(30, X.shape[1])), np.linalg.pinv(X).T[:30]])
    reach = np.abs(X @ x.T).max(axis=0)
    assert np.all(reach**2 <= levels(ellipsoid, x) * (1 + 1e-12))
    # Shrunk into the polytope (and the unit ball) and then by the factor, x is inside.
    outer = np.maximum(reach, np.linalg.norm(x, axis=1)) if ellipsoid.ridge else reach
    inside = x[outer > 0] / (outer[outer > 0, None] * ellipsoid.factor * (1 + 1e-6))
    assert not len(inside) or ellipsoid.contains(inside).all()
    return ellipsoid


def check_hull(source, X, rng):
    hull = dc.convex_hull(source)
    assert hull.log_volume_lower <= hull.log_volume_upper
    if hull.factor < np.inf:
        x = rng.normal(size=(X.shape[1], 200)) / np.maximum(np.ptp(X, axis=0), 1e-9)[:, None]
        values = (X - hull.center) @ x
        values = np.abs(values) if hull.symmetric else values
        slack = 1e-14 * np.abs(X).max(axis=0) @ np.abs(x)
        assert np.all(
            values.max(axis=0) <= hull.factor * (values[hull.indices].max(axis=0) + slack)
        )
    return hull


def check_shell(source, X, rng):
    shell = dc.enclosing_shell(source)
    distances = radii(X, shell.center)
    assert shell.inner <= distances.min() and distances.max() <= shell.outer
    assert shell.lower <= (shell.outer - shell.inner) * (shell.outer + shell.inner)
    return shell


def check_linear(source, X, rng):
    c = rng.normal(size=len(X)) @ X.astype(float)
    best = dc.maximize_linear(source, c)
    assert np.abs(X @ best.x).max() <= 1
    assert best.value == c @ best.x <= best.upper
    return best


def check_volume(source, X, rng):
    best = dc.max_volume_rows(source, min(2, *X.shape))
    assert len(set(best.indices)) == min(2, *X.shape)
    assert best.log_volume <= best.upper
    if best.log_volume > -np.inf:
        assert best.log_volume == pytest.approx(log_volumes(X[best.indices]), abs=1e-5)
    else:
        assert np.linalg.matrix_rank(X) < len(best.indices)
    return best


CHECKS = [check_enclosing, check_inscribed, check_hull, check_shell, check_linear, check_volume]


@pytest.mark.parametrize("name", FAMILIES)
def test_hard_matrices_are_solved(name):
    X, rng = family(name), np.random.default_rng(1)
    results = [check(da.from_array(X, chunks=(250, -1)), X, rng) for check in CHECKS]
    assert all(result.converged for result in results)
    assert results[0].dimension == results[2].dimension == FAMILIES[name][0]


@pytest.mark.parametrize("name", FAMILIES)
def test_hard_matrices_from_their_summaries(name):
    rng = np.random.default_rng(2)
    for method in METHODS[:2]:
        X, summary = merged_at_random(family(name), method, rng)
        results = [check(summary, X, rng) for check in CHECKS]
        assert all(result.passes == 0 for result in results)
    assert results[0].dimension == results[2].dimension == FAMILIES[name][0]
    check_shell(merged_at_random(X, dc.ShellExtent(), rng)[1], X, rng)


@settings(max_examples=30)
@given(seeds, st.sampled_from(list(FAMILIES)), methods)
def test_claims_hold_for_any_order_of_rows_and_merges(seed, name, method):
    rng = np.random.default_rng(seed)
    X, summary = merged_at_random(family(name, 200, seed), method, rng)
    for check in CHECKS[:-1]:
        check(summary, X, rng)
    directions, outliers = (
        rng.normal(size=(X.shape[1], 20)),
        int(rng.integers(min(len(X) // 3, 3) + 1)),
    )
    lower, upper = dc.width(summary, directions, outliers)
    truth = sorted_width(X, directions, outliers)
    assert np.all(lower <= truth) and np.all(truth <= upper)
    check_shell(merged_at_random(X, dc.ShellExtent(method.size), rng)[1], X, rng)


@settings(max_examples=15)
@given(seeds, st.integers(2, 4), methods)
def test_bounds_on_the_optimum_hold(seed, d, method):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, size=(60, d)) + rng.normal(size=d)
    X, summary = merged_at_random(X, method, rng)

    c = rng.normal(size=d)
    best = dc.maximize_linear(summary, c)
    assert best.value - 1e-9 <= highs_value(X, c) <= best.upper + 1e-9
    assert dc.enclosing_shell(summary).lower <= highs_area(X) + 1e-9

    hull = dc.convex_hull(summary)
    volume = scipy.spatial.ConvexHull(np.vstack([X, -X]) if hull.symmetric else X).volume
    assert hull.log_volume_lower <= np.log(volume) <= hull.log_volume_upper

    best = dc.max_volume_rows(summary, 2)
    assert best.log_volume - 1e-9 <= brute_force_volume(X, 2) <= best.upper

    for problem, sign in ((dc.enclosing_ellipsoid, 1), (dc.inscribed_ellipsoid, -1)):
        rough, exact = problem(summary), problem(X, tol=1e-9)
        loss = sign * (rough.log_volume - exact.log_volume)
        assert -1e-8 <= loss <= (np.inf if rough.gap is None else np.log1p(rough.gap) + 1e-8)
