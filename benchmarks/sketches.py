"""How tight the certified ℓp sketches are, and what they cost."""

import dask.array as da
import numpy as np
import scipy.linalg

import daskcore as dc
from benchmarks.harness import side_by_side, table

TITLE = "Certified ℓp sketches"


def heavy_tailed(freedom, n_rows=100_000, seed=0):
    return np.random.default_rng(seed).standard_t(freedom, size=(n_rows, 12))


def in_blocks(X, method, seed=0):
    """The summary from 200 blocks that are reduced apart; `summarize` would group small ones."""
    rng = np.random.default_rng(seed)
    return dc.merge([method.reduce(block, rng) for block in np.split(X, 200)], seed)


def quadratic():
    """Upper / lower for Quadratic.

    Student t data, 100,000 × 12. "Lewis" is 12^|1/2 − 1/p|, the ratio of exact Lewis weights.
    "Tree" merges the summaries of 200 blocks with `dc.merge`. "Chain" merges them one at a time
    into a running total, which is the worst order.
    """
    lines = []
    for p, freedom in [(4, 1), (4, 2), (4, 3), (1, 2), (3, 2), (10, 2)]:
        X, method = heavy_tailed(freedom), dc.Quadratic(p)
        parts = [method.reduce(block, None) for block in np.split(X, 200)]
        chain = parts[0]
        for part in parts[1:]:
            chain = dc.merge([chain, part])
        bounds = [s.bounds(np.ones(12)) for s in (method.reduce(X, None), dc.merge(parts), chain)]
        lines.append([p, freedom, 12 ** abs(1 / 2 - 1 / p), *(up / low for low, up in bounds)])
    return table(["p", "Degrees of freedom", "Lewis", "One block", "Tree", "Chain"], lines)


def spectral():
    """Rows and error of Spectral(0.3).

    Student t data with 2 degrees of freedom, 100,000 × 12, in 200 blocks. The worst of 10 seeds.
    The error is the largest |λ − 1| over the generalized eigenvalues of the two Gram matrices.
    The uniform sample has a quarter of the rows.
    """

    def streamed(X, method, seed):
        stream = dc.Stream(method, seed)
        for block in np.split(X, 200):
            stream.update(block)
        return stream.result()

    def error(coreset, X):
        kept = coreset.rows.T @ (coreset.weights[:, None] * coreset.rows)
        return np.abs(scipy.linalg.eigvalsh(kept, X.T @ X) - 1).max()

    cases = {
        "Barrier, stream": (streamed, dc.Spectral(0.3)),
        "Barrier, merged": (in_blocks, dc.Spectral(0.3)),
        "Leverage, stream": (streamed, dc.Spectral(0.3, barrier=False)),
        "Uniform": (in_blocks, dc.Uniform(25_000)),
    }
    X, lines = heavy_tailed(2), []
    for name, (run, method) in cases.items():
        coresets = [run(X, method, seed) for seed in range(10)]
        lines.append([name, max(map(len, coresets)), max(error(c, X) for c in coresets)])
    return table(["Method", "Rows", "Error"], lines)


def regression():
    """ℓ8 regression on a summary.

    100,000 rows in 4 blocks, with 11 Student t columns (3 degrees of freedom), an intercept and
    exponential noise. The loss is over the optimum, as the median of 5 seeds. `Lewis` is the better
    choice where its rows are affordable, but certifies nothing. Least squares ignores p.
    """
    A = heavy_tailed(3)
    A[:, -1] = A[:, :-1].sum(axis=1) + np.random.default_rng(1).exponential(size=len(A))
    lazy, optimum = da.from_array(A, chunks=(25_000, 12)), dc.lp_regression(A, 11, 8).loss

    def excess(fit):
        return np.linalg.norm(A[:, -1] - fit.predict(A[:, :-1]), 8) / optimum

    methods = {
        "`ChangeOfDensity(8, 4, size=1000)`": dc.ChangeOfDensity(8, 4, 1000),
        "`ChangeOfDensity(8, 2, size=1000)`": dc.ChangeOfDensity(8, 2, 1000),
        "`Spectral(0.3, p=8)`": dc.Spectral(0.3, 8),
        "`Lewis(8, size=1000)`": dc.Lewis(8, 1000),
    }
    lines = []
    for name, method in methods.items():
        summaries = [dc.summarize(lazy, method, seed=seed) for seed in range(5)]
        loss = np.median([excess(dc.lp_regression(summary, 11, 8)) for summary in summaries])
        lines.append([name, len(summaries[0]), getattr(summaries[0], "ratio", "none"), loss])
    lines.append(["Least squares", len(A), "none", excess(dc.lp_regression(A, 11, 2))])
    return table(["Summary", "Rows", "`ratio`", "Loss"], lines)


def speed():
    """Time of one pass.

    Student t data, 1,000,000 × 12, in memory in 10 blocks, on threads. The peer is Dask's
    tall-skinny QR factorization, of which only R is computed.
    """
    lazy = da.from_array(heavy_tailed(3, 1_000_000), chunks=(100_000, 12)).persist()
    methods = [dc.Quadratic(), dc.Quadratic(4), dc.Spectral(0.3), dc.ChangeOfDensity(6, 3)]
    calls = [lambda method=method: dc.summarize(lazy, method) for method in methods]
    times = side_by_side(lambda: da.linalg.qr(lazy)[1].compute(), *calls)
    names = ["`dask.array.linalg.qr`", *(f"`{method!r}`" for method in methods)]
    lines = [[name, time, time / times[0]] for name, time in zip(names, times, strict=True)]
    return table(["Method", "Seconds", "Over the peer"], lines)


SECTIONS = [quadratic, spectral, regression, speed]
