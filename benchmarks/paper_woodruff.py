"""The factors of the geometric theorems of Woodruff and Yasuda (2022), measured.

"High-dimensional geometric streaming in polynomial space" has no experiments. Its theorems say
that m = O(d log n) kept rows answer each question within a factor of about √m.
"""

import math

import dask.array as da
import numpy as np

import daskcore as dc
from benchmarks.harness import table

TITLE = "Woodruff and Yasuda: one-pass geometry"

_DIMENSIONS = (4, 12, 36)


def factors() -> str:
    """The factor of each theorem.

    50,000 Student t₃ rows in 20 merged blocks; for the shell, rows between the radii 9.9 and 10.
    A cell is the factor that the summary certifies, and in brackets the true one, from scans of all
    rows. Widths and hulls show the worst of 200 random directions, and linear programs the worst of
    five. Volumes are shown as lengths, by their d-th or k-th root, and the true factor of k rows is
    against the best that scans find. The shell shows its width over the planted one, and in
    brackets the true width about the same centre.
    """
    columns = [_factors(d) for d in _DIMENSIONS]
    lines = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return table(["Theorem", *(f"d = {d}" for d in _DIMENSIONS)], lines)


def growth() -> str:
    """Growth with the number of rows.

    One stream with d = 12. The theorems allow the kept rows to grow with log n. Sorting by length
    is a hard order, since every row is longer than all before it.
    """
    lines = []
    for n_rows in (10**3, 10**4, 10**5, 10**6):
        X, line = np.random.default_rng(0).standard_t(3, size=(n_rows, 12)), [n_rows]
        for rows in (X, X[np.argsort(np.linalg.norm(X, axis=1))]):
            summary = dc.summarize(da.from_array(rows, chunks=-1), dc.Extent())
            line += [len(summary), dc.inscribed_ellipsoid(summary).factor]
        lines.append(line)
    return table(["Rows", "Kept", "Factor of I.9", "Kept, sorted", "Factor of I.9, sorted"], lines)


def wide_volumes() -> str:
    """Volumes from projected rows.

    Theorem I.11 with indices only: 2,000 × 5,000 rows of rank 40 with heavy-tailed lengths, of
    which the first pass keeps projections. Volumes are k-th roots, over that of the refined answer.
    """
    rng, lines = np.random.default_rng(0), []
    X = (
        rng.standard_t(5, size=(2000, 1))
        * rng.normal(size=(2000, 40))
        @ rng.normal(size=(40, 5000))
    )
    for k in (3, 10, 30):
        rough, best = dc.max_volume_rows(X, k, max_passes=1), dc.max_volume_rows(X, k)
        chosen = np.linalg.slogdet(X[rough.indices] @ X[rough.indices].T)[1] / 2
        ratios = [
            math.exp((v - best.log_volume) / k) for v in (chosen, rough.log_volume, best.upper)
        ]
        lines.append([k, *ratios, best.passes])
    header = ["k", "One pass", "Its estimate", "Bound after scans", "Passes to refine"]
    return table(header, lines)


def nearly_low_rank() -> str:
    """Nearly low-rank rows.

    Section 6 of Esfandiari et al., "High-dimensional geometric streaming for nearly low rank data"
    (2024): 10,000 × 200 rows of rank 5 plus noise of 1%. The width is upper over lower, for the
    worst of 200 directions in the planted subspace. With `rank`, the factor of the inscribed
    ellipsoid holds within the unit ball.
    """
    rng, lines = np.random.default_rng(0), []
    basis = np.linalg.qr(rng.normal(size=(200, 5)))[0]
    X = rng.normal(size=(10_000, 5)) @ basis.T + 0.01 * rng.normal(size=(10_000, 200))
    directions = basis @ rng.normal(size=(5, 200))
    for name, method in (("`Extent()`", dc.Extent()), ("`Extent(rank=5)`", dc.Extent(rank=5))):
        summary = dc.summarize(X, method)
        lower, upper = dc.width(summary, directions)
        factor = dc.inscribed_ellipsoid(summary).factor
        lines.append([name, len(summary), (upper / lower).max(), factor])
    return table(["Summary", "Kept", "Width", "Inscribed ellipsoid"], lines)


def _factors(d: int) -> dict[str, str]:
    rng = np.random.default_rng(d)
    X, x = rng.standard_t(3, size=(50_000, d)), rng.normal(size=(d, 200))
    methods = [dc.Extent(), dc.Extent(affine=True), dc.Extent(outliers=5)]
    plain, affine, robust = dc.summarize(_blocks(X), methods)
    found = {}

    lower, upper = dc.width(robust, x, 5, symmetric=True)
    truth = dc.width(X, x, 5, symmetric=True).upper
    found["I.7 width without 5 outliers"] = (upper / lower).max(), (truth / lower).max()
    hull, reach = dc.convex_hull(plain), np.abs(X @ x)
    found["I.8 symmetric hull"] = hull.factor, (reach.max(0) / reach[hull.indices].max(0)).max()
    for name, problem, summary in (
        ("I.9 inscribed ellipsoid, volume", dc.inscribed_ellipsoid, plain),
        ("I.9 enclosing ellipsoid, volume", dc.enclosing_ellipsoid, affine),
    ):
        rough = problem(summary)
        loss = abs(rough.log_volume - problem(X).log_volume)
        found[name] = (1 + rough.gap) ** (1 / d), math.exp(loss / d)
    rough, best = dc.max_volume_rows(plain, 4), dc.max_volume_rows(X, 4)
    losses = np.array([rough.upper, best.log_volume]) - rough.log_volume
    found["I.11 volume of k = 4 rows"] = tuple(np.exp(losses / 4))
    found["I.12 shell"] = _shell_factors(rng, d)
    programs = [(dc.maximize_linear(plain, c), dc.maximize_linear(X, c)) for c in x.T[:5]]
    ratios = [(rough.upper / rough.value, best.value / rough.value) for rough, best in programs]
    found["I.13 linear program"] = tuple(np.max(ratios, axis=0))
    return {
        "I.3 kept rows m, and √m": f"{len(plain)}, {math.sqrt(len(plain)):.2f}",
        "I.9 polytope over inscribed ellipsoid": f"{dc.inscribed_ellipsoid(plain).factor:.2f}",
    } | {name: f"{certified:.2f} ({true:.2f})" for name, (certified, true) in found.items()}


def _shell_factors(rng: np.random.Generator, d: int) -> tuple[float, float]:
    X = rng.normal(size=(50_000, d))
    X *= rng.uniform(9.9, 10, size=(len(X), 1)) / np.linalg.norm(X, axis=1, keepdims=True)
    shell = dc.enclosing_shell(dc.summarize(_blocks(X), dc.ShellExtent()))
    distances = np.linalg.norm(X - shell.center, axis=1)
    return (shell.outer - shell.inner) / 0.1, np.ptp(distances) / 0.1


def _blocks(X: np.ndarray) -> da.Array:
    return da.from_array(X, chunks=(len(X) // 20, -1))


SECTIONS = [factors, growth, wide_volumes, nearly_low_rank]
