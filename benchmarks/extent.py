"""How close, how small and how fast the `Extent` family is."""

import functools
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp

import daskcore as dc
from benchmarks.harness import in_fresh_process, side_by_side, stored, table

TITLE = "Extent and ExponentialExtent"


def certificate() -> str:
    """The width of the bounds.

    100,000 × 12 in 200 blocks. "upper / lower" is the largest over 2,000 random directions and the
    singular directions of the kept rows; "tightened" is the same after `tighten`. "Distortion" is
    the worst relative error of the lower bound that the search finds. A chain merges the blocks one
    at a time.
    """
    rng = np.random.default_rng(0)
    shape = (100_000, 12)
    matrices = {
        "Student t, 2 degrees": rng.standard_t(2, shape),
        "Cauchy": rng.standard_cauchy(shape),
        "Gaussian": rng.normal(size=shape),
    }
    random = rng.normal(size=(12, 2000))

    def widest(summary: Any) -> float:
        lower, upper = summary.bounds(np.hstack([random, np.linalg.svd(summary.rows)[2].T]))
        return float((upper / lower).max())

    lines = []
    for name, X in matrices.items():
        for method in dc.Extent(), dc.Extent(size=100):
            parts = [method.reduce(block, rng) for block in np.split(X, 200)]
            tree = dc.summarize(da.from_array(X, chunks=(500, 12)), method)
            chain = functools.reduce(lambda left, right: dc.merge([left, right]), parts)
            for order, summary in (
                ("`summarize`", tree),
                ("tree", dc.merge(parts)),
                ("chain", chain),
            ):
                figures = widest(summary), widest(dc.tighten(summary, X)), dc.distortion(summary, X)
                lines.append([name, f"`{method}`", order, len(summary), *figures])
    header = ["Data", "Method", "Merges", "Rows", "upper / lower", "Tightened", "Distortion"]
    return table(header, lines)


def speed() -> str:
    """Speed on narrow rows.

    10,000,000 × 10 Student t from Zarr (default codec, 250,000-row chunks), on the threaded
    scheduler, best of two. Reading alone is `X.sum().compute()`.
    """
    methods = [dc.Extent(), dc.Extent(affine=True), dc.Extent(size=300), dc.Extent(outliers=3)]
    with stored(lambda rng, n: rng.standard_t(3, (n, 10)), 10_000_000, 250_000) as path:
        X = da.from_zarr(path)
        calls = [functools.partial(dc.summarize, X, method) for method in methods]
        reading, *times = side_by_side(X.sum().compute, *calls, repeats=2)
    lines = [[f"`{m}`", time, time / reading] for m, time in zip(methods, times, strict=True)]
    return table(["", "Seconds", "Over reading"], [["Reading", reading, 1.0], *lines])


def sparse_rows() -> str:
    """Speed on sparse rows.

    1,000,000 × 20,000 with 20 entries a row, as one block in memory. `projection` saves only the
    time of scoring rows, not that of refitting the kept ones. t is the certificate's bound on the
    score of a rejected row.
    """
    rng = np.random.default_rng(0)
    n_rows, width = 1_000_000, 20_000
    entries = rng.normal(size=20 * n_rows), rng.integers(width, size=20 * n_rows, dtype=np.int32)
    X = sp.csr_array((*entries, np.arange(n_rows + 1) * 20), shape=(n_rows, width))
    X.sum_duplicates()
    lines = []
    for method in (dc.Extent(rank=k, projection=r) for k in (10, 50) for r in (None, 8)):
        results: list[Any] = []
        (time,) = side_by_side(lambda m=method, to=results: to.append(m.reduce(X, rng)), repeats=1)
        lines.append([f"`{method}`", len(results[0]), results[0].layers[0].reach, time])
    return table(["Method", "Rows", "t", "Seconds"], lines)


def memory() -> str:
    """Peak memory at ten times the rows.

    `Extent(affine=True)` on 10 Gaussian columns that are made in blocks of 100,000 rows.
    """
    lines = []
    for n_rows in (5_000_000, 50_000_000):
        setup = (
            "import dask.array as da\n"
            f"X = da.random.default_rng(0).normal(size=({n_rows}, 10), chunks=(100_000, 10))"
        )
        _, peak, kept = in_fresh_process(
            "print(len(dc.summarize(X, dc.Extent(affine=True))))", setup
        )
        lines.append([n_rows, int(kept), peak])
    return table(["Rows", "Kept", "Peak MB"], lines)


def exponential() -> str:
    """The subspace of ExponentialExtent.

    20,000 × 30 of rank 3 plus Student t noise, in 5 blocks; k = 3. Each figure is the ℓp cost on
    all rows over that of a fit to all rows, the median of 3 seeds. "Minimax" is the last step of
    the paper's Algorithm 2 on `scaled_rows`; the other columns are `fit_subspace` on the summary.
    The samplers keep as many rows as `ExponentialExtent` does without a size.
    """
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 3)) @ rng.normal(size=(3, 30))
    X += 0.2 * rng.standard_t(3, size=(len(X), 1)) * rng.normal(size=X.shape)
    lazy = da.from_array(X, chunks=(4000, 30))
    lines = []
    for p in (1, 4, 16):
        best, runs = dc.fit_subspace(X, 3, p, size=len(X)).cost, []
        for seed in range(3):
            ours = dc.summarize(lazy, dc.ExponentialExtent(3, p), seed=seed)
            size = len(ours)
            others = (
                dc.ExponentialExtent(3, p, 200),
                dc.SubspaceSample(3, p, size),
                dc.Uniform(size, p),
            )
            fits = [dc.fit_subspace(ours.scaled_rows, 3, np.inf, size=size)]
            fits += [
                dc.fit_subspace(s, 3, p) for s in (ours, *dc.summarize(lazy, others, seed=seed))
            ]
            runs.append([size, *(np.linalg.norm(fit.distances(X), p) / best for fit in fits)])
        lines.append([p, *np.median(runs, axis=0)])
    header = ["p", "Rows", "Minimax", "No size", "`size=200`", "`SubspaceSample`", "`Uniform`"]
    return table(header, lines)


SECTIONS = [certificate, speed, sparse_rows, memory, exponential]
