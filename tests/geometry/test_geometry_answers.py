"""Known answers, and those of other solvers on all rows."""

import math

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
import scipy.spatial

import daskcore as dc
from tests.geometry.shapes import (
    brute_force_volume,
    corners,
    highs_area,
    highs_value,
    levels,
    log_volumes,
    on_sphere,
    radii,
    sorted_width,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_a_cube_gives_the_ball_through_its_corners(rng, d):
    X = rng.permutation(np.vstack([rng.uniform(-1, 1, size=(60_000, d)), corners(d)]))
    ellipsoid = dc.enclosing_ellipsoid(X + 5)
    np.testing.assert_allclose(ellipsoid.center, 5, atol=1e-4)
    np.testing.assert_allclose(ellipsoid.matrix, np.eye(d) / d, atol=1e-4)
    ball = (math.pi * d) ** (d / 2) / math.gamma(d / 2 + 1)
    assert 0 <= ellipsoid.log_volume - math.log(ball) <= math.log1p(ellipsoid.gap) + 1e-12 <= 1e-3
    assert np.all(np.abs(X[ellipsoid.support]) == 1)


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_the_ellipsoid_meets_johns_conditions(rng, tol):
    X = rng.exponential(size=(50_000, 5)) @ rng.normal(size=(5, 5))
    ellipsoid = dc.enclosing_ellipsoid(X, tol)
    assert ellipsoid.gap <= tol and ellipsoid.passes <= 4
    contacts = (X[ellipsoid.support] - ellipsoid.center) @ np.linalg.cholesky(ellipsoid.matrix)
    np.testing.assert_allclose(np.linalg.norm(contacts, axis=1), 1, atol=tol)
    # Some positive weights on the contacts give mean 0 and second moment I.
    moments = np.array([[*z, *np.outer(z, z).ravel()] for z in contacts])
    assert scipy.optimize.nnls(moments.T, [*np.zeros(5), *np.eye(5).ravel()])[1] < 10 * tol
    ball = math.log(8 * math.pi**2 / 15) - np.linalg.slogdet(ellipsoid.matrix)[1] / 2
    assert ellipsoid.log_volume == pytest.approx(ball)


def test_a_flat_ellipsoid_is_measured_in_its_plane(rng):
    plane = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    X = (np.vstack([rng.uniform(-1, 1, size=(999, 2)), corners(2)]) * [1, 3]) @ plane[:2] + 1e6
    ellipsoid = dc.enclosing_ellipsoid(X, tol=1e-7)
    assert ellipsoid.log_volume == pytest.approx(math.log(math.pi * 6))
    np.testing.assert_allclose(
        np.linalg.eigvalsh(ellipsoid.matrix), [0, 0, 1 / 18, 1 / 2], atol=1e-6
    )
    assert ellipsoid.contains(ellipsoid.center)
    assert not ellipsoid.contains(ellipsoid.center + 1e-6 * plane[2])


@pytest.mark.parametrize("thickness", [1e-5, 1e-7, 1e-10])
def test_the_matrix_of_a_thin_tilted_ellipsoid_holds_every_row(rng, thickness):
    X = rng.normal(size=(500, 3)) * [1, 1, thickness] @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    ellipsoid = dc.enclosing_ellipsoid(X)
    assert ellipsoid.dimension == 3 and ellipsoid.contains(X).all()
    assert 0.9 < levels(ellipsoid, X).max() <= 1


def test_a_sheared_cube_holds_the_sheared_ball(rng):
    shear = rng.normal(size=(4, 4))
    X = np.vstack([0.99 * on_sphere(rng, 50_000, 4), np.eye(4)]) @ shear
    ellipsoid = dc.inscribed_ellipsoid(X, tol=1e-8)
    np.testing.assert_allclose(ellipsoid.matrix, shear.T @ shear, atol=1e-6)
    assert ellipsoid.factor == pytest.approx(2)
    assert ellipsoid.log_volume == pytest.approx(
        math.log(math.pi**2 / 2 / abs(np.linalg.det(shear)))
    )
    cylinder = dc.inscribed_ellipsoid(np.column_stack([X[-99:], X[-99:, 0]]))
    assert (cylinder.dimension, cylinder.log_volume) == (4, np.inf)
    assert cylinder.contains([1e6, 0, 0, 0, -1e6])


@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_planted_shell(rng, offset):
    lengths = np.append(rng.uniform(9.9, 10, size=60_000), np.repeat([9.9, 10], 100))
    center = rng.normal(size=4) + offset
    X = center + on_sphere(rng, len(lengths), 4) * lengths[:, None]
    shell = dc.enclosing_shell(X)
    np.testing.assert_allclose(shell.center, center, rtol=0, atol=1e-6)
    assert (shell.inner, shell.outer) == pytest.approx((9.9, 10))
    assert shell.passes <= 4
    rough = dc.enclosing_shell(dc.summarize(X, dc.ShellExtent()))
    assert 0.1 <= rough.outer - rough.inner < 0.8


def test_the_shell_agrees_with_highs(rng):
    X = rng.standard_t(5, size=(3000, 3))
    shell, area = dc.enclosing_shell(X), highs_area(X)
    distances = radii(X, shell.center)
    assert (shell.inner, shell.outer) == pytest.approx((distances.min(), distances.max()), rel=1e-9)
    assert (shell.lower, shell.outer**2 - shell.inner**2) == pytest.approx((area, area), rel=1e-8)


@pytest.mark.parametrize(("n", "d"), [(8000, 20), (50, 3), (2, 2)])
def test_linear_programs_agree_with_highs(rng, n, d):
    X, c = rng.standard_t(6, size=(n, d)), rng.normal(size=d)
    best, value = dc.maximize_linear(X, c), highs_value(X, c)
    assert (best.value, best.upper) == pytest.approx((value, value), rel=1e-8)
    scales = np.geomspace(1e-8, 1e9, d)
    assert dc.maximize_linear(X * scales, c * scales).value == pytest.approx(value, rel=1e-8)


def test_an_unbounded_program_says_so(rng):
    X = rng.normal(size=(500, 2))
    X = np.column_stack([X, X.sum(axis=1), np.zeros(500)])
    for source in (X, dc.summarize(X, dc.Extent())):
        for c in ([1, 1, 2.0001, 0], [1, 1, 2, 1e-30], [0, 0, 0, 1]):
            with pytest.raises(dc.InputError, match="unbounded"):
                dc.maximize_linear(source, c)
        assert dc.maximize_linear(source, np.zeros(4)).upper == 0
    assert dc.maximize_linear(X, [1, 1, 2, 0]).value == pytest.approx(
        highs_value(X[:, :3], [1, 1, 2])
    )


@pytest.mark.parametrize("outliers", [0, 1, 25])
def test_the_robust_width_agrees_with_sorting(rng, outliers):
    X, directions = rng.standard_t(2, size=(2000, 4)).round() + 9, rng.normal(size=(4, 7))
    lazy, truth = (
        da.from_array(X, chunks=((3, 0, 997, 1000), 3)),
        sorted_width(X, directions, outliers),
    )
    np.testing.assert_allclose(dc.width(lazy, directions, outliers), [truth, truth])
    assert dc.width(lazy, directions[:, 0], outliers) == pytest.approx((truth[0], truth[0]))
    summary = dc.summarize(X, dc.Extent(affine=True, outliers=outliers))
    lower, upper = dc.width(summary, directions, outliers)
    assert np.all((lower <= truth) & (truth <= upper) & (upper <= 6 * lower))

    both = sorted_width(np.vstack([X, -X]), directions, outliers)
    np.testing.assert_allclose(dc.width(lazy, directions, outliers, symmetric=True).upper, both)
    lower, upper = dc.width(summary, directions, outliers, symmetric=True)
    assert np.all((lower <= both) & (both <= upper))


@pytest.mark.parametrize(("n", "d", "k"), [(25, 4, 1), (40, 5, 3), (20, 4, 4), (16, 300, 5)])
def test_the_volume_agrees_with_brute_force(rng, n, d, k):
    for _ in range(3):
        X = rng.normal(size=(n, d))
        best, truth = dc.max_volume_rows(X, k), brute_force_volume(X, k)
        assert (log_volumes(X[best.indices]), best.upper) == pytest.approx((truth, truth))


@pytest.mark.parametrize("scale", [1e-200, 1e200, np.float32(1e25)])
def test_the_volume_does_not_overflow(rng, scale):
    X = rng.normal(size=(300, 4)).astype(type(scale))
    plain, scaled = dc.max_volume_rows(X, 3), dc.max_volume_rows(X * scale, 3)
    assert scaled.log_volume - 3 * math.log(scale) == pytest.approx(plain.log_volume)


def test_a_full_volume_ignores_the_scales_of_columns(rng):
    X, scales = rng.standard_t(3, size=(2000, 4)), np.array([1e-8, 1e9, 1, 1e-3])
    plain, scaled = dc.max_volume_rows(X, 4), dc.max_volume_rows(X * scales, 4)
    assert scaled.log_volume - np.log(scales).sum() == pytest.approx(plain.log_volume)
    assert dc.max_volume_rows((X * scales)[:, [0, 1, 1, 2]], 4).log_volume == -np.inf


@pytest.mark.parametrize("d", [5, 400])
def test_no_swap_improves_the_volume(rng, d):
    X = rng.normal(size=(1500, d))
    best = dc.max_volume_rows(X, 4)
    for place in range(4):
        swaps = np.tile(best.indices, (len(X), 1))
        swaps[:, place] = np.arange(len(X))
        grams = (X @ X.T)[swaps[:, :, None], swaps[:, None]]
        assert np.linalg.slogdet(grams)[1].max() / 2 == pytest.approx(best.log_volume)


@pytest.mark.parametrize(("d", "symmetric"), [(2, False), (3, True), (5, False)])
def test_the_hull_agrees_with_qhull(rng, d, symmetric):
    X = rng.standard_t(8, size=(80_000, d)) + 1
    hull = dc.convex_hull(X, symmetric=symmetric)
    truth = scipy.spatial.ConvexHull(np.vstack([X, -X]) if symmetric else X)
    assert set(hull.indices) == set(truth.vertices % len(X))
    assert hull.converged and hull.factor == pytest.approx(1)
    assert hull.log_volume_lower <= math.log(truth.volume) <= hull.log_volume_lower + 1e-8


def test_a_budget_of_vertices_gives_the_exact_factor(rng):
    X = on_sphere(rng, 3000, 3)
    hull = dc.convex_hull(X, size=50)
    facets = scipy.spatial.ConvexHull(X[hull.indices] - hull.center).equations
    assert len(hull.indices) <= 55 and hull.factor > 1.01
    assert hull.factor == pytest.approx(((X - hull.center) @ facets[:, :3].T / -facets[:, 3]).max())


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_hull_without_facets_holds_every_row(rng, symmetric):
    X = np.vstack([corners(8), rng.uniform(-1, 1, size=(50, 8))]) @ rng.normal(size=(8, 8))
    hull = dc.convex_hull(X, symmetric=symmetric)
    volume = np.linalg.slogdet(X[2 ** np.arange(8)] - X[0])[1]
    assert hull.log_volume_lower <= volume <= hull.log_volume_upper
    vertices = X[hull.indices] - hull.center
    vertices = np.vstack([vertices, -vertices]) if symmetric else vertices
    for row in X[::12] - hull.center:
        gauge = scipy.optimize.linprog(np.ones(len(vertices)), A_eq=vertices.T, b_eq=row).fun
        assert gauge <= hull.factor < 6
