"""Find the rows that do not follow the pattern of the others.

Forty sensors are driven by three hidden signals. In 1% of the readings a fault adds large values
to one of three groups of sensors. PCA turns towards the faults and so hides them. The subspace
with the least sum of distances stays with the sound readings, and the faults stand out.
"""

import dask.array as da
import numpy as np

import daskcore as dc


def readings(n_rows: int = 200_000, n_sensors: int = 40) -> tuple[da.Array, np.ndarray]:
    """The matrix, and the positions of its faulty rows."""
    rng = np.random.default_rng(0)
    X = 20 + rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_sensors))
    X += 0.3 * rng.normal(size=X.shape)
    faulty = rng.choice(n_rows, n_rows // 100, replace=False)
    groups = np.repeat(np.eye(10)[:3], n_sensors // 10, axis=1)
    X[faulty] += 150 * groups[rng.integers(3, size=len(faulty))]
    return da.from_array(X, chunks=(25_000, n_sensors)), faulty


def main() -> None:
    X, faulty = readings()
    for name, p in [("PCA (p=2)", 2), ("Sum of distances (p=1)", 1)]:
        fit = dc.fit_subspace(X, k=3, p=p, center=True)  # one pass
        farthest = fit.distances(X).argtopk(len(faulty)).compute()  # a second pass
        found = np.isin(farthest, faulty).sum()
        print(f"{name}: {found:,} of the {len(faulty):,} farthest rows are faults")


if __name__ == "__main__":
    main()
