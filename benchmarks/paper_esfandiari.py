"""The experiments of "High-dimensional geometric streaming for nearly low rank data" (2024)."""

from typing import Any

import dask.array as da
import numpy as np

import daskcore as dc
from benchmarks.harness import table
from benchmarks.public_data import grey_image

TITLE = "The experiments of Esfandiari et al."

RANK = 20
HEIGHT = 2000


def planted(n: int, d: int, factor: int, noise: int) -> tuple[da.Array, np.ndarray]:
    """L·R + G of uniform integers, made block by block when it is read, and R."""
    right = np.random.default_rng(0).integers(-factor, factor + 1, size=(RANK, d)).astype(float)

    def block(block_id: Any = None) -> np.ndarray:
        rng = np.random.default_rng([1, block_id[0]])
        rows = rng.integers(-factor, factor + 1, size=(HEIGHT, RANK)) @ right
        rows += rng.integers(-noise, noise + 1, size=rows.shape, dtype=np.int16)
        return rows

    chunks = ((HEIGHT,) * (n // HEIGHT), (d,))
    return da.map_blocks(block, chunks=chunks, meta=np.zeros((0, 0))), right


def streamed(X: Any, k: int) -> dc.Coreset:
    """Algorithm 1 on all rows in their order."""
    stream = dc.Stream(dc.Extent(rank=k))
    for start in range(0, X.shape[0], HEIGHT):
        stream.update(np.asarray(X[start : start + HEIGHT]))
    return stream.result()


def largest_distances(rows: Any, frame: np.ndarray) -> np.ndarray:
    """The largest distance to the span of the first i orthonormal columns, for every i."""
    squared = (rows**2).sum(axis=1)[:, None] - ((rows @ frame) ** 2).cumsum(axis=1)
    return np.sqrt(np.asarray(squared.max(axis=0)))


def ratio(error: float) -> str:
    """A relative error as the paper's ratio: all rows over kept rows."""
    return f"{1 / (1 - error):.3f}" if error < 1 else "∞"


def synthetic_lines(n: int, d: int, with_tree: bool) -> list[list[Any]]:
    X, right = planted(n, d, 100, 5000)
    methods = [dc.Extent(rank=RANK, size=28), dc.Extent(rank=RANK)][: 1 + with_tree]
    names = ["`size=28`", "no size, merged"]
    coresets = dict(zip(names, dc.summarize(X, methods), strict=False))
    coresets["no size, one stream"] = streamed(X, RANK)
    frames = [
        np.linalg.qr(f.T)[0] for f in (right, np.random.default_rng(2).normal(size=right.shape))
    ]
    by_block = X.map_blocks(
        lambda rows: np.hstack([largest_distances(rows, frame) for frame in frames])[None],
        chunks=(1, 2 * RANK),
        meta=np.zeros((0, 0)),
    )
    truths = np.split(by_block.compute().max(axis=0), 2)
    lines = []
    for name, coreset in coresets.items():
        fixed, random = (
            truth / largest_distances(coreset.rows, frame)
            for truth, frame in zip(truths, frames, strict=True)
        )
        lower, upper = coreset.cost_bounds(right)
        found = [f"{fixed.max():.4f}", f"{random[-1]:.3f}", ratio(dc.distortion(coreset, X))]
        lines.append([f"{n:,} × {d:,}", name, len(coreset), *found, upper / lower])
    return lines


SYNTHETIC_HEADER = [
    "Matrix",
    "`Extent(rank=20)`",
    "Rows",
    "20 fixed subspaces",
    "A random subspace",
    "Searched",
    "upper / lower",
]


def full_size() -> str:
    """The synthetic matrix of section 7.1.

    A rank-20 product of integers up to 100, plus noise up to 5,000, in blocks of 2,000 rows.
    Each figure is the largest distance among all rows over the largest among the kept rows. The
    fixed subspaces are those of the paper: the spans of the first rows of the right factor.
    "Searched" is `1 / (1 − distortion)`, for the worst subspace found. The last column is the
    width of `cost_bounds` at the planted subspace.
    """
    paper = ["40,000 × 10,000", "as printed in the paper", 28, "1.3433", "≤ 1.05", "", ""]
    return table(SYNTHETIC_HEADER, [paper, *synthetic_lines(40_000, 10_000, with_tree=False)])


def smaller_sizes() -> str:
    """The same at smaller sizes."""
    shapes = [(4000, 500), (10_000, 1000), (40_000, 2000)]
    lines = [line for n, d in shapes for line in synthetic_lines(n, d, with_tree=n < 40_000)]
    return table(SYNTHETIC_HEADER, lines)


def width_ratio(X: Any, coreset: dc.Coreset) -> str:
    """The largest ``‖Xx‖∞ / ‖Sx‖∞`` over x in the span of the kept rows S."""
    kept = np.unique(coreset.rows, axis=0)
    exact = np.linalg.matrix_rank(kept) == len(kept)
    largest = float(abs(X @ np.linalg.pinv(kept)).sum(axis=1).max())
    return f"{'' if exact else '≤ '}{largest:.2f}"


def images() -> str:
    """Images as matrices (sections 7.1 and 7.2).

    The subspaces are the top i right singular subspaces of the image, for i up to k. The width is
    defined in the next section. The paper's two images are not at hand; these are `retina.jpg`
    (M. Häggström, CC0) and `hubble_deep_field.jpg` (NASA) from scikit-image, in grey.
    """
    lines: list[list[Any]] = [
        ["Chessboard, 1,836 × 3,264", "as printed, k = 150", 312, "1.09", "1.005"],
        ["Galaxy, 4,690 × 6,000", "as printed, k = 200", 382, "1.12", "1.03"],
    ]
    for name, k, size in (("retina", 150, 312), ("hubble_deep_field", 200, 382)):
        X = grey_image(name)
        frame = np.linalg.svd(X, full_matrices=False)[2][:k].T
        for coreset in streamed(X, k), dc.summarize(X, dc.Extent(rank=k, size=size)):
            worst = (largest_distances(X, frame) / largest_distances(coreset.rows, frame)).max()
            figures = [len(coreset), f"{worst:.3f}", width_ratio(X, coreset)]
            lines.append([f"{name}, {len(X):,} × {X.shape[1]:,}", f"`{coreset.method}`", *figures])
    return table(["Image", "Method", "Rows", "Singular subspaces", "Width"], lines)


def width() -> str:
    """Width inside the span of the kept rows (section 7.2).

    The largest ‖Xx‖∞ / ‖Sx‖∞ over x in the span of the kept rows S, for factors up to 10 and noise
    up to 50. The paper solves a linear program for each row a. When S has independent rows, Sx is
    any vector, so that program's value is exactly ‖a·S⁺‖₁, which is what is computed here.
    """
    lines: list[list[Any]] = [["40,000 × 10,000", "as printed in the paper", 29, "4.8"]]
    for n, d, sizes in ((40_000, 10_000, []), (40_000, 1000, [29, 90])):
        X, _ = planted(n, d, 10, 50)
        sized = [dc.summarize(X, dc.Extent(rank=RANK, size=size)) for size in sizes]
        for coreset in streamed(X, RANK), *sized:
            figures = [len(coreset), width_ratio(X, coreset)]
            lines.append([f"{n:,} × {d:,}", f"`{coreset.method}`", *figures])
    return table(["Matrix", "Method", "Rows", "Width"], lines)


SECTIONS = [full_size, smaller_sizes, images, width]
