"""Lewis coresets: accuracy beside offline sampling, and speed beside reading."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import daskcore as dc
from benchmarks.harness import picture, side_by_side, stored, table
from examples.flights import load_flights

TITLE = "Lewis coresets"
SEEDS = range(5)


def _matrices():
    rng = np.random.default_rng(0)
    skewed = rng.lognormal(size=(400_000, 10))
    return {
        "flights, 327k × 21": np.ascontiguousarray(load_flights().to_numpy()),
        "Gaussian, 400k × 20": rng.normal(size=(400_000, 20)),
        "Student t₂, 400k × 25": rng.standard_t(2, size=(400_000, 25)),
        "sorted lognormal, 400k × 10": skewed[np.argsort(skewed[:, 0])],
    }


class _Judge:
    """The worst relative error of ‖Xx‖_p^p over the axes and 200 whitened random directions."""

    def __init__(self, X, p):
        whitening = np.linalg.inv(np.linalg.qr(X, mode="r"))
        random = whitening @ np.random.default_rng(1).normal(size=(X.shape[1], 200))
        self.directions, self.p = np.column_stack([random, np.eye(X.shape[1])]), p
        self.truth = sum(self._powers(part).sum(axis=0) for part in np.array_split(X, 200))

    def _powers(self, rows):
        return np.abs(rows @ self.directions) ** self.p

    def __call__(self, rows, weights):
        return np.abs(weights @ self._powers(rows) / self.truth - 1).max()

    def of_method(self, X, method, seeds=SEEDS, n_blocks=16):
        lazy = da.from_array(X, chunks=(-(-len(X) // n_blocks), -1), name=False)
        coresets = [dc.summarize(lazy, method, seed=seed) for seed in seeds]
        return np.median([self(coreset.rows, coreset.weights) for coreset in coresets])

    def of_offline(self, X, lewis, size):
        """Exact weights, and systematic sampling in random order."""
        chances = lewis * size / lewis.sum()
        for _ in range(30):
            chances = np.minimum(chances * size / chances.sum(), 1)
        errors = []
        for rng in map(np.random.default_rng, SEEDS):
            order = rng.permutation(len(X))
            steps = np.diff(np.floor(np.cumsum(chances[order]) + rng.random()), prepend=0)
            errors.append(self(X[order[steps > 0]], 1 / chances[order[steps > 0]]))
        return np.median(errors)


def accuracy():
    """Accuracy at 4,000 rows.

    The worst relative error of ‖Xx‖_p^p over the axes and 200 whitened random directions; the
    median of 5 seeds. Offline sampling has the exact Lewis weights of all rows. Ours is one pass
    over 16 blocks.
    """
    lines = []
    for name, X in _matrices().items():
        for p in (1, 3):
            judge = _Judge(X, p)
            offline = judge.of_offline(X, dc.lewis_weights(X, p, tol=1e-3).compute(), 4000)
            ours = judge.of_method(X, dc.Lewis(p, 4000))
            uniform = judge.of_method(X, dc.Uniform(4000))
            lines.append([name, p, uniform, offline, ours, offline / ours])
    return table(["Data", "p", "Uniform", "Offline Lewis", "`Lewis`", "Offline / ours"], lines)


def calibration():
    """Calibration with many columns.

    The same measure on 100,000 rows of Student t₃. With many more constraints, d(d+1)/2, than
    rows kept, calibration would do harm, and `Lewis` leaves it out: from 68 columns for p = 1.
    """
    lines = []
    for width in (50, 200):
        X = np.random.default_rng(0).standard_t(3, size=(100_000, width))
        for p in (1, 3):
            judge = _Judge(X, p)
            methods = [dc.Lewis(p, 4000, calibrate) for calibrate in (False, True)]
            lines.append([width, p, *(judge.of_method(X, m, n_blocks=4) for m in methods)])
    return table(["Columns", "p", "`calibrate=False`", "Calibrated"], lines)


def error_against_size():
    """Error against the rows kept.

    The same measure for p = 1, and the median of 3 seeds.
    """
    sizes = [250, 500, 1000, 2000, 4000, 8000, 16_000]
    samplers = {
        "Uniform": dc.Uniform,
        "Lewis, not calibrated": lambda size: dc.Lewis(1, size, calibrate=False),
        "Lewis": lambda size: dc.Lewis(1, size),
    }
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
    for axes, (name, X) in zip(panels, list(_matrices().items())[::2], strict=True):
        judge = _Judge(X, 1)
        for label, sampler in samplers.items():
            errors = [judge.of_method(X, sampler(size), range(3), 8) for size in sizes]
            axes.loglog(sizes, errors, marker="o", label=label)
        axes.set(title=name, xlabel="rows kept")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="worst relative error of ‖Xx‖₁")
    panels[1].legend()
    return picture(figure, "error_against_size", "The error of each sampler against the rows kept")


def blocks():
    """Accuracy at 10 and at 10,000 blocks.

    The same measure for p = 1 on 2,000,000 × 10 of Student t₃, with 1,000 rows kept; the median
    of 3 seeds. Small chunks share a leaf, unless their sizes are unknown: then each is a leaf, and
    the tree is five levels deep.
    """
    X = np.random.default_rng(0).standard_t(3, size=(2_000_000, 10))
    judge, method = _Judge(X, 1), dc.Lewis(1, 1000)
    lines = [[f"{n:,}", judge.of_method(X, method, range(3), n)] for n in (10, 10_000)]
    known = da.from_array(X, chunks=(200, -1), name=False)
    unknown = da.Array(known.dask, known.name, ((np.nan,) * 10_000, (10,)), meta=X[:0])
    coresets = [dc.summarize(unknown, method, seed=seed) for seed in range(3)]
    lines.append(
        ["10,000 of unknown size", np.median([judge(c.rows, c.weights) for c in coresets])]
    )
    return table(["Blocks", "Error", "Over that at 10"], [[*x, x[1] / lines[0][1]] for x in lines])


def flights():
    """A median fit on 5,000 of the flights.

    The loss on all rows over the proven optimum, for 10 seeds.
    """
    lines = []
    for label, all_dummies in (
        ("One carrier left out", False),
        ("All, beside the intercept", True),
    ):
        X = load_flights(all_dummies).to_numpy()
        optimum = dc.quantile_regression(X, 0).loss
        fits = [dc.quantile_regression(X, 0, exact=False, size=5000, seed=s) for s in range(10)]
        ratios = [np.abs(X[:, 0] - fit.predict(X)).sum() / 2 / optimum for fit in fits]
        lines.append([label, f"{np.median(ratios):.4f}", f"{max(ratios):.4f}"])
    return table(["Dummies", "Median", "Worst"], lines)


def _normal(width, dtype=np.float64):
    return lambda rng, n_rows: rng.standard_normal((n_rows, width), dtype)


def _beside_reading(path, repeats):
    X, method = da.from_zarr(path), dc.Lewis(1, 4000)
    derived = X.map_blocks(np.asarray)
    calls = [X.sum().compute, *(lambda x=x: dc.summarize(x, method) for x in (path, derived))]
    read, by_path, by_dask = side_by_side(*calls, repeats=repeats)
    return [read, by_path, by_path / read, by_dask / read]


_HEADER = ["`X.sum()`, s", "`summarize(path)`, s", "Ratio", "Ratio for a derived array"]


def speed():
    """Speed at 4,000,000 × 20.

    `Lewis(p=1, size=4000)` on float64 in 200,000-row chunks in the page cache, beside
    `da.from_zarr(path).sum().compute()`; the best of 7 turns. Given a path or a plain
    `da.from_zarr`, daskcore decodes chunks straight into its blocks. For an array derived from
    that, it runs Dask's tasks and Zarr's reader.
    """
    lines = []
    for label, options in (("Default (zstd)", {}), ("None", {"compressors": None})):
        with stored(_normal(20), 4_000_000, 200_000, **options) as path:
            lines.append([label, *_beside_reading(path, 7)])
    return table(["Codec", *_HEADER], lines)


def shapes():
    """Speed for other shapes.

    The same, on 40 million entries; the best of 3. Scoring costs 4d² operations a row and reading
    costs d, so wide matrices are bound by arithmetic. The sparse matrix is in memory, beside
    SciPy's `X.T @ X`.
    """
    cases = [
        (f"{d} columns", _normal(d), 40_000_000 // d, 4_000_000 // d) for d in (5, 20, 100, 500)
    ]
    cases += [
        ("20 columns, 2,000-row chunks", _normal(20), 2_000_000, 2000),
        ("20 columns, 1,000,000-row chunks", _normal(20), 2_000_000, 1_000_000),
        ("20 columns, float32", _normal(20, np.float32), 2_000_000, 200_000),
    ]
    lines = []
    for label, *shape in cases:
        with stored(*shape) as path:
            lines.append([label, *_beside_reading(path, 3)])
    X = sp.random_array((1_000_000, 100), density=0.05, format="csr", rng=0)
    gram, ours = side_by_side(lambda: X.T @ X, lambda: dc.summarize(X, dc.Lewis(1, 4000)))
    lines.append(["Sparse 1,000,000 × 100, 5% filled", gram, ours, ours / gram, ""])
    return table(["Matrix", *_HEADER], lines)


SECTIONS = [speed, shapes, accuracy, calibration, error_against_size, blocks, flights]
