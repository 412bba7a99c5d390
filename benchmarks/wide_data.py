"""Matrices of hundreds of columns. The last column is a response: a linear model with t₃ noise."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zarr

from benchmarks.harness import stores_folder

KINDS = ("plain", "drifting", "dummies")
# For each width, the rows of the matrix and of a chunk, which then has 40 to 50 MB.
SHAPES = {
    20: (4_000_000, 250_000),
    100: (2_000_000, 50_000),
    200: (1_000_000, 25_000),
    500: (500_000, 12_500),
    2000: (200_000, 3125),
}
_LEVELS_PER_FACTOR = 34


def wide_blocks(kind: str, n_rows: int, width: int, height: int) -> Iterator[np.ndarray]:
    """Consecutive blocks of a matrix.

    plain: independent Gaussians. drifting: neighbouring columns have correlation 0.9, and each
    column's scale moves by up to a factor of 10 from the first row to the last. dummies: a third
    of the columns are dummies of factors with shares like 1 / rank², the first level left out.
    """
    rng = np.random.default_rng(0)
    coefficients, drifts = rng.normal(size=width - 1), rng.uniform(-1, 1, width - 1)
    for start in range(0, n_rows, height):
        count = min(height, n_rows - start)
        rows = rng.standard_normal((count, width))
        features = rows[:, :-1]
        if kind == "drifting":
            for column in range(1, width - 1):
                features[:, column] *= np.sqrt(1 - 0.9**2)
                features[:, column] += 0.9 * features[:, column - 1]
            features *= 10 ** np.outer((start + np.arange(count)) / n_rows, drifts)
        elif kind == "dummies":
            for first in range(0, width // 3, _LEVELS_PER_FACTOR - 1):
                n_dummies = min(_LEVELS_PER_FACTOR - 1, width // 3 - first)
                shares = 1 / np.arange(1, n_dummies + 2) ** 2
                levels = rng.choice(n_dummies + 1, count, p=shares / shares.sum())
                features[:, first : first + n_dummies] = levels[:, None] == 1 + np.arange(n_dummies)
        rows[:, -1] = features @ coefficients + rng.standard_t(3, count)
        yield rows


def wide_matrix(kind: str, n_rows: int, width: int) -> np.ndarray:
    """The matrix in memory."""
    return np.concatenate(list(wide_blocks(kind, n_rows, width, 10_000)))


@contextmanager
def wide_store(kind: str, width: int) -> Iterator[str]:
    """The path of a Zarr array of a shape in `SHAPES`, with the default codec."""
    n_rows, height = SHAPES[width]
    with stores_folder() as folder:
        path = folder / f"{kind}-{width}.zarr"
        if not path.exists():
            partial = path.with_suffix(f".{os.getpid()}")
            array = zarr.create_array(
                partial, shape=(n_rows, width), chunks=(height, width), dtype=np.float64
            )
            for number, rows in enumerate(wide_blocks(kind, n_rows, width, height)):
                array[number * height : (number + 1) * height] = rows
            partial.rename(path)
        yield str(path)
