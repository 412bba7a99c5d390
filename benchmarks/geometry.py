"""Enclosing shapes: speed beside R, SciPy and HiGHS, passes, and memory."""

import math
import tempfile

import numpy as np
import scipy.optimize
import scipy.spatial

import daskcore as dc
from benchmarks.harness import in_fresh_process, run_r, side_by_side, stored, table

TITLE = "Enclosing shapes"

DISTRIBUTIONS = {
    "Gaussian": lambda rng, n, d=10: rng.normal(size=(n, d)),
    "Student t₃": lambda rng, n, d=10: rng.standard_t(3, size=(n, d)),
    "uniform cube": lambda rng, n, d=10: rng.uniform(-1, 1, size=(n, d)),
}

_R_PROGRAM = """
library(cluster)
x <- matrix(readBin("{path}", "double", {n} * {d}), ncol = {d}, byrow = TRUE)
seconds <- system.time(e <- ellipsoidhull(x))[["elapsed"]]
reach <- max(mahalanobis(x, e$loc, e$cov))
cat(seconds, format(volume(e, log = TRUE), digits = 15), format(reach / e$d2, digits = 15))
"""


def ellipsoid_speed() -> str:
    """The enclosing ellipsoid beside R.

    100,000 × 10 in memory, both with their default tolerances. R's time is that of
    `cluster::ellipsoidhull` alone, without starting R or loading the data. R's ellipsoid leaves
    some rows just outside, so it is smaller than any that holds them all. Our volume is shown over
    that of R's ellipsoid enlarged to hold every row, and over R's as it is returned.
    """
    lines = []
    for name, draw in DISTRIBUTIONS.items():
        X = draw(np.random.default_rng(0), 100_000)
        with tempfile.NamedTemporaryFile() as file:
            X.tofile(file.name)
            program = _R_PROGRAM.format(path=file.name, n=len(X), d=X.shape[1])
            theirs, log_volume, reach = map(float, run_r(program).split())
        ellipsoid = dc.enclosing_ellipsoid(X)
        (ours,) = side_by_side(lambda X=X: dc.enclosing_ellipsoid(X))
        ratio = math.exp(ellipsoid.log_volume - log_volume)
        volumes = [f"{ratio / reach ** (X.shape[1] / 2):.4f}", f"{ratio:.4f}"]
        lines.append([name, theirs, ours, theirs / ours, ellipsoid.passes, *volumes])
    header = ["Data", "R (s)", "daskcore (s)", "Speed-up", "Passes"]
    return table([*header, "Volume over R's, enclosing", "Volume over R's, as returned"], lines)


def from_zarr() -> str:
    """Passes and memory from Zarr.

    Gaussian rows with 10 columns, uncompressed in chunks of 100,000 rows, each problem in a fresh
    process with the threaded scheduler. Reading is `X.sum()` on the same store.
    """
    calls = {
        "reading": "X.array.sum().compute(); print(1)",
        "`enclosing_ellipsoid`": "print(dc.enclosing_ellipsoid(X).passes)",
        "`inscribed_ellipsoid`": "print(dc.inscribed_ellipsoid(X).passes)",
        "`enclosing_shell`": "print(dc.enclosing_shell(X).passes)",
        "`maximize_linear`": "print(dc.maximize_linear(X, range(10)).passes)",
        "`max_volume_rows`, k = 5": "print(dc.max_volume_rows(X, 5).passes)",
    }
    lines = [[name] for name in calls]
    for n_rows in (1_000_000, 10_000_000):
        with stored(DISTRIBUTIONS["Gaussian"], n_rows, 100_000, compressors=None) as path:
            setup = f"X = dc.open_matrix({path!r}); dc.enclosing_shell, dc.max_volume_rows"
            for line, call in zip(lines, calls.values(), strict=True):
                seconds, megabytes, passes = in_fresh_process(call, setup)
                line += [int(passes), seconds, megabytes]
    figures = [f"{what}, {n} rows" for n in ("1M", "10M") for what in ("Passes", "Seconds", "MB")]
    return table(["Problem", *figures], lines)


def memory() -> str:
    """Memory with ten times the rows.

    Peak resident MB of a fresh process, for uniform rows with 10 columns that Dask generates in
    blocks of 200,000 rows.
    """
    lines = []
    for name in ("enclosing_ellipsoid", "enclosing_shell"):
        setups = [
            f"import dask.array as da; X = da.random.default_rng(0).random(({n}, 10), "
            "chunks=(200_000, 10))"
            for n in (3_200_000, 32_000_000)
        ]
        small, large = (in_fresh_process(f"dc.{name}(X)", setup)[1] for setup in setups)
        lines.append([f"`{name}`", small, large, large / small])
    return table(["Problem", "3.2M rows", "32M rows", "Ratio"], lines)


def scipy_speed() -> str:
    """Linear programs and hulls beside SciPy.

    Gaussian rows in memory. HiGHS gets one two-sided constraint a row and no presolve. A speed-up
    below 1 is a loss: in memory and in few dimensions, Qhull alone needs no passes.
    """
    rng, lines = np.random.default_rng(0), []
    X, c = rng.normal(size=(100_000, 10)), rng.normal(size=10)
    program = {"constraints": (X, -1, 1), "bounds": (-np.inf, np.inf)}
    theirs, ours = side_by_side(
        lambda: scipy.optimize.milp(-c, **program, options={"presolve": False}),
        lambda: dc.maximize_linear(X, c),
        repeats=2,
    )
    lines.append(["`maximize_linear`, 100,000 × 10", "HiGHS", theirs, ours, theirs / ours])
    for d in (2, 3, 4):
        X = rng.normal(size=(1_000_000, d))
        theirs, ours = side_by_side(
            lambda X=X: scipy.spatial.ConvexHull(X), lambda X=X: dc.convex_hull(X), repeats=2
        )
        lines.append([f"`convex_hull`, 1,000,000 × {d}", "Qhull", theirs, ours, theirs / ours])
    return table(["Problem", "Peer", "Peer (s)", "daskcore (s)", "Speed-up"], lines)


SECTIONS = [ellipsoid_speed, from_zarr, memory, scipy_speed]
