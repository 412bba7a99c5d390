"""Exact regression beside R's quantreg, scikit-learn and statsmodels."""

import tempfile
import warnings

import dask.array as da
import numpy as np
import sklearn.linear_model
import statsmodels.api as sm

import daskcore as dc
from benchmarks.harness import in_fresh_process, run_r, side_by_side, stored, table

TITLE = "Exact regression"

_R_PROGRAM = """
suppressMessages(library(quantreg))
A <- matrix(readBin("{path}", "double", {n} * 21), {n}); y <- A[, 21]; A[, 21] <- 1
for (method in c({methods})) {{
  best <- Inf
  for (turn in 1:{turns}) {{
    set.seed(turn)
    seconds <- system.time(fit <- suppressWarnings(rq.fit(A, y, 0.5, method = method)))[[3]]
    best <- min(best, seconds)
  }}
  cat(method, best, format(sum(abs(y - A %*% c(fit$coefficients))) / 2, digits = 17), "\\n")
}}
"""


def _rows(rng, n_rows, width=20):
    """Student t₃ columns, and then a target with t₂ noise."""
    X = rng.standard_t(3, size=(n_rows, width))
    return np.column_stack([X, X @ np.linspace(-1, 1, width) + rng.standard_t(2, n_rows)])


def _problem(n_rows, width=20):
    rows = _rows(np.random.default_rng(0), n_rows, width)
    return rows[:, :-1].copy(), rows[:, -1].copy()


def _in_r(X, y, methods, turns):
    with tempfile.NamedTemporaryFile() as file:
        np.vstack([X.T, y]).tofile(file.name)
        listed = ", ".join(f'"{method}"' for method in methods)
        printed = run_r(_R_PROGRAM.format(path=file.name, n=len(y), methods=listed, turns=turns))
    return {name: (float(s), float(loss)) for name, s, loss in map(str.split, printed.splitlines())}


def beside_r():
    """Median regression beside R.

    20 columns of Student t₃ and an intercept, with t₂ noise, in memory for both. R's `rq.fit` runs
    on OpenBLAS, and loading its data is not timed. Seconds, the best of 2 to 5 turns. `fn` is left
    out at the largest size, where it is far behind.
    """
    lines = []
    for n_rows in (10_000, 100_000, 1_000_000, 4_000_000):
        X, y = _problem(n_rows)
        methods = ["pfn", "pfnb", "fn"][: 2 if n_rows > 10**6 else 3]
        peers = _in_r(X, y, methods, 2 if n_rows >= 10**6 else 5)
        (ours,) = side_by_side(lambda X=X, y=y: dc.quantile_regression(X, y), repeats=5)
        fit = dc.quantile_regression(X, y)
        excess = np.abs(y - fit.predict(X)).sum() / 2 / min(loss for _, loss in peers.values()) - 1
        times = [peers.get(method, ("",))[0] for method in ("pfn", "pfnb", "fn")]
        best = min(seconds for seconds, _ in peers.values())
        lines.append(
            [n_rows, ours, fit.passes, *times, times[0] / ours, best / ours, f"{excess:.0e}"]
        )
    header = [
        "Rows",
        "daskcore",
        "Passes",
        "`pfn`",
        "`pfnb`",
        "`fn`",
        "`pfn` / ours",
        "Best / ours",
    ]
    return table([*header, "Our loss over R's, less 1"], lines)


def beside_python():
    """Median regression beside scikit-learn and statsmodels.

    The same data. scikit-learn runs `QuantileRegressor(alpha=0, solver="highs-ipm")`, its fastest
    solver here; statsmodels runs `QuantReg`, which iterates to a tolerance. Seconds, one turn each.
    """
    lines = []
    for n_rows in (300, 20_000, 300_000):
        X, y = _problem(n_rows)
        estimator = sklearn.linear_model.QuantileRegressor(alpha=0, solver="highs-ipm")
        calls = [
            lambda X=X, y=y: dc.quantile_regression(X, y),
            lambda X=X, y=y: sm.QuantReg(y, sm.add_constant(X)).fit(0.5),
            lambda X=X, y=y, estimator=estimator: estimator.fit(X, y),
        ]
        calls[0]()
        with warnings.catch_warnings(action="ignore"):
            times = side_by_side(*calls[: 3 if n_rows <= 20_000 else 2], repeats=1)
        lines.append([n_rows, *times, "not run"][:4])
    return table(["Rows", "daskcore", "statsmodels", "scikit-learn"], lines)


def from_zarr():
    """Out of core.

    An exact median fit of the same data from Zarr (default codec, 200,000-row chunks), in a fresh
    process. Memory is the peak resident size, imports included.
    """
    lines = []
    for n_rows in (4_000_000, 40_000_000):
        with stored(_rows, n_rows, 200_000) as path:
            (read,) = side_by_side(da.from_zarr(path).sum().compute, repeats=1)
            code = f"fit = solve({path!r}, 20); print(fit.passes, format(fit.gap, '.0e'))"
            seconds, megabytes, printed = in_fresh_process(code, "solve = dc.quantile_regression")
        lines.append([n_rows, read, seconds, *printed.split(), round(megabytes)])
    return table(["Rows", "`X.sum()`, s", "Fit, s", "Passes", "Gap", "MB"], lines)


def other_fits():
    """Other quantiles, norms and widths.

    The same kind of data in memory, with 20 million entries; one turn. Least squares stands beside
    `numpy.linalg.lstsq`.
    """
    X, y = _problem(1_000_000)
    cases = {f"Quantile {q}": (dc.quantile_regression, X, y, q) for q in (0.5, 0.001, 0.999)}
    cases["Nine deciles at once"] = (dc.quantile_regression, X, y, np.arange(1, 10) / 10)
    cases["Median, 70% of y is 0"] = (dc.quantile_regression, X, y * (np.arange(len(y)) % 10 < 3))
    for p in (1.001, 1.5, 2, 3, 100, np.inf):
        cases[f"p = {p}"] = (dc.lp_regression, X, y, p)
    for width in (5, 100, 500):
        cases[f"Median, {width} columns"] = (
            dc.quantile_regression,
            *_problem(20_000_000 // width, width),
        )
    lines = []
    for label, (solve, *arguments) in cases.items():
        fits = []
        (seconds,) = side_by_side(lambda: fits.extend(np.ravel(solve(*arguments))), repeats=1)  # noqa: B023
        lines.append([label, seconds, fits[0].passes, f"{max(fit.gap for fit in fits):.0e}"])
    lines.append(["`numpy.linalg.lstsq`", *side_by_side(lambda: np.linalg.lstsq(X, y)), "", ""])
    return table(["Fit", "Seconds", "Passes", "Gap"], lines)


def coverage():
    """Coverage of the 95% intervals.

    200 data sets with three uniform columns on (0, 2) and normal noise whose scale is 0.5 + x₁,
    so that the true coefficients depend on the quantile. Pooled over the four coefficients.
    """
    from scipy.special import ndtri

    quantiles, lines = [0.1, 0.25, 0.5, 0.9], []
    for n_rows in (500, 2000, 10_000):
        covered = []
        for rng in map(np.random.default_rng, range(200)):
            X = rng.uniform(0, 2, size=(n_rows, 3))
            y = 1 + X @ [2, -1, 0] + (0.5 + X[:, 0]) * rng.normal(size=n_rows)
            for fit in dc.quantile_regression(X, y, quantiles, stderr=True):
                truth = np.array([1, 2, -1, 0]) + ndtri(fit.quantile) * np.array([0.5, 1, 0, 0])
                low, high = fit.confidence_intervals(intercept=True).T
                covered.append(np.mean((low < truth) & (truth < high)))
        lines.append([n_rows, *(f"{x:.1%}" for x in np.reshape(covered, (200, -1)).mean(axis=0))])
    return table(["Rows", *(f"τ = {quantile}" for quantile in quantiles)], lines)


SECTIONS = [beside_r, beside_python, from_zarr, other_fits, coverage]
