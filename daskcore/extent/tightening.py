"""Measure the certificate of an `Extent` summary on all rows."""

from dataclasses import replace

import numpy as np

from daskcore.checks import check_same_columns
from daskcore.core.block import Block
from daskcore.core.run import Run
from daskcore.core.summary import height
from daskcore.errors import InputError
from daskcore.extent.maths.coreset import ExtentCoreset, Layer
from daskcore.graphs.inputs import as_summarized
from daskcore.graphs.passes import Passes
from daskcore.numerics.rows import Floats, dense, take
from daskcore.types import MatrixLike, PathLike, VectorLike

_REMEDY = "Give the matrix that the summary was made from, with its parts in the order merged."


def tighten(
    summary: ExtentCoreset,
    X: MatrixLike,
    *,
    weights: VectorLike | None = None,
    seed: int = 0,
    missing: str = "raise",
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> ExtentCoreset:
    """The same `Extent` summary with closer upper bounds, from one more pass.

    A merge must allow for the worst rows that its parts may have rejected. This pass finds the
    largest score that a rejected row really has. It gains most with `size` or `projection`.

    Parameters
    ----------
    summary : ExtentCoreset
        The summary of `X`.
    X : matrix of shape (n, d)
        The matrix that the summary was made from.
    weights : array of shape (n,), optional
        The weights that the summary was made with.
    seed, missing, checkpoint, progress
        As for `summarize`.

    Returns
    -------
    ExtentCoreset

    See Also
    --------
    Extent : Makes the summary.

    Notes
    -----
    One pass, or two if the chunk sizes of X are unknown. A task holds a block and the summary.

    Examples
    --------
    >>> import numpy as np, daskcore as dc
    >>> X = np.random.default_rng(0).normal(size=(20_000, 8))
    >>> merged = dc.merge([dc.summarize(part, dc.Extent(size=30)) for part in np.split(X, 40)])
    >>> dc.tighten(merged, X).bounds(np.ones(8))[1] < merged.bounds(np.ones(8))[1]
    True
    """
    run = Run(seed, missing, checkpoint, progress)
    if not isinstance(summary, ExtentCoreset):
        raise InputError(
            f"tighten(summary, X) takes a summary by Extent, but got a {type(summary).__name__}."
        )
    X, weights = as_summarized(X, summary, weights)
    passes = Passes(X, ("tighten", summary), run, weights=weights)
    check_same_columns(
        passes.n_columns, passes.columns, "summary", summary.n_columns, summary.columns
    )
    passes.number_rows()  # kept rows are told by their positions
    if passes.height != height(summary):
        raise InputError(
            f"X is {passes.height} × {passes.n_columns}, but the summary stands for "
            f"{height(summary)} × {summary.n_columns}. {_REMEDY}"
        )
    reaches, n_found = passes.scan(_block_reaches, summary, combine=_largest_reaches)
    if n_found != len(summary):
        raise InputError(f"X does not hold the summary's rows at their positions. {_REMEDY}")
    layers = tuple(
        Layer(layer.members, float(reach))
        for layer, reach in zip(summary.layers, reaches, strict=True)
    )
    return replace(summary, layers=layers)


def _block_reaches(block: Block, summary: ExtentCoreset) -> tuple[Floats, int]:
    positions = block.indices(np.arange(len(block)))
    free, reaches, n_found = np.ones(len(block), dtype=bool), [], 0
    for part in summary.filters():
        _, here, there = np.intersect1d(
            positions, summary.indices[part.labels], assume_unique=True, return_indices=True
        )
        n_found += int((dense(block.take(here)) == dense(take(part.rows, there))).all(axis=1).sum())
        free[here] = False
        reaches.append(part.form.scores(block.rows).max(initial=0.0, where=free))
    return np.array(reaches), n_found


def _largest_reaches(parts: list[tuple[Floats, int]]) -> tuple[Floats, int]:
    reaches, counts = zip(*parts, strict=True)
    return np.max(reaches, axis=0), sum(counts)
